"""The part that each built-in driver talks to, in a file of that driver's name.

Its function `fake(wiring)` makes the devices for a scenario's entry, as a user's own fake does.
"""

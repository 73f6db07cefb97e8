"""Sensor drivers: a file for each, named as in the table in sink_controller/site/drivers.py.

A driver's `start(spec, memory)` begins a measurement. It returns how many milliseconds that needs, and a function that
then takes the spec and returns a list of values, in thousandths of their units. In between the node serves its other
sensors, or sleeps. Either step may raise; a single value may be None.

The drivers are loaded for each reading, so only `memory` lasts. They import nothing from the rest of the firmware.
Files that start with `_` are helpers.
"""

"""A scenario and what follows from it: terrain, positions, links and energy figures."""

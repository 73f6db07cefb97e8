"""Wire the parts together: the emulated fleet, its bridges and the controller."""

"""Boards on a serial line: the bridge and flashing."""

"""The interpreters that run firmware on a board."""

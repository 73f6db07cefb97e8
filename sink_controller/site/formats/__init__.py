"""Readers for the files that users bring: terrain, positions, measured links and calibration."""

"""Readers for the files that users bring: terrain, positions and measured links."""

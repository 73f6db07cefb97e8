"""The modules that firmware imports: thin shims over the board, valid on CPython and on MicroPython.

A runtime loads them for each board. Their annotations are never evaluated.
On CPython a shim outlives a boot, so it keeps its state on the board or in `_link.state`.
MicroPython has no `/` in signatures: a leading underscore marks an argument that the board refuses as a keyword.
"""

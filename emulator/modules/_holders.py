"""Finds the sockets that the firmware has dropped without closing them. A board's collector closes those."""

from ._link import board, host

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# CPython has weak references, which the board keeps. MicroPython has none, and finalises only its own types.
# So there each socket holds a file, whose descriptor is closed once the socket has been collected.
_HAS_WEAK_REFERENCES = hasattr(host.Stream, "__weakref__")
_F_GETFD = 1
_handles: dict[int, int] = {}  # by descriptor

if not _HAS_WEAK_REFERENCES:
    import io

    _libc = __import__("ffi", globals()).open(None)
    _dup, _fcntl = _libc.func("i", "dup", "i"), _libc.func("i", "fcntl", "ii")


def watch(socket: Any, handle: int) -> Any:
    """The socket must keep the result, and close it with itself unless it is None."""
    if _HAS_WEAK_REFERENCES:
        return board.sockets.note_holder(handle, socket)
    descriptor = _dup(0)
    _handles[descriptor] = handle
    return io.open(descriptor)


def close_dropped() -> None:
    if _HAS_WEAK_REFERENCES:
        held = board.sockets.held()
    else:
        host.collect()
        held = [handle for descriptor, handle in _handles.items() if _fcntl(descriptor, _F_GETFD) >= 0]
    board.sockets.close_all_but(held)

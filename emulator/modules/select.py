from ._link import as_int, board, host

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

POLLIN, POLLOUT, POLLERR, POLLHUP = 1, 4, 8, 16

_select = board.system.select


class poll:
    def __init__(self) -> None:
        self._objects: list[Any] = []
        self._watched: list[tuple[Any, int]] = []  # the name is None for a stream of the firmware's own

    def _place(self, obj: Any) -> int:
        for index in range(len(self._objects)):
            if self._objects[index] is obj:
                return index
        return -1

    def register(self, obj: Any, eventmask: int = POLLIN | POLLOUT) -> None:
        name = getattr(obj, "_stream", None)
        if not isinstance(name, str):
            name = None
            if not (isinstance(obj, host.Stream) and hasattr(obj, "ioctl")):
                raise OSError("stream operation not supported")
        if self._place(obj) >= 0:
            self.modify(obj, eventmask)
        else:
            self._objects.append(obj)
            self._watched.append((name, as_int(eventmask)))

    def unregister(self, obj: Any) -> None:
        if (index := self._place(obj)) >= 0:
            del self._objects[index], self._watched[index]

    def modify(self, obj: Any, eventmask: int) -> None:
        if (index := self._place(obj)) < 0:
            raise OSError(2)
        self._watched[index] = (self._watched[index][0], as_int(eventmask))

    def poll(self, timeout: int | None = -1) -> list[tuple[Any, int]]:
        timeout_us = -1 if timeout is None else as_int(timeout) * 1000
        objects, watched = self._objects[:], self._watched[:]  # A callback or a thread may change them meanwhile.
        for name, _ in watched:
            if name is None:
                from ._own_streams import select

                ready = select(objects, watched, timeout_us)
                break
        else:
            ready = _select(watched, timeout_us, False)
        return [(objects[index], events) for index, events in ready]

    def ipoll(self, timeout: int | None = -1, flags: int = 0) -> Iterator[tuple[Any, int]]:
        ready = self.poll(timeout)
        if flags & 1:
            for obj, _ in ready:
                self.modify(obj, 0)
        return iter(ready)


def select(rlist: Any, wlist: Any, xlist: Any, timeout: float | None = None) -> tuple[list[Any], ...]:
    poller = poll()
    for obj in list(rlist) + list(wlist) + list(xlist):
        poller.register(obj, (obj in rlist) * POLLIN | (obj in wlist) * POLLOUT | (obj in xlist) * (POLLERR | POLLHUP))
    ready = poller.poll(None if timeout is None or timeout < 0 else int(timeout * 1000))
    kinds = (POLLIN, POLLOUT, ~(POLLIN | POLLOUT))
    return tuple([obj for obj, events in ready if events & kind] for kind in kinds)

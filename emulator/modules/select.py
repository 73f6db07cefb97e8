from ._link import as_int, board

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

POLLIN, POLLOUT, POLLERR, POLLHUP = 1, 4, 8, 16

_select = board.system.select


class poll:
    def __init__(self) -> None:
        self._objects: list[Any] = []
        self._watched: list[tuple[str, int]] = []

    def register(self, obj: Any, eventmask: int = POLLIN | POLLOUT) -> None:
        if not hasattr(obj, "_stream"):
            raise NotImplementedError("polling is emulated only for stdin, stdout, ESPNow and UART")
        if obj in self._objects:
            self.modify(obj, eventmask)
        else:
            self._objects.append(obj)
            self._watched.append((obj._stream, eventmask))

    def unregister(self, obj: Any) -> None:
        if obj in self._objects:
            del self._watched[self._objects.index(obj)]
            self._objects.remove(obj)

    def modify(self, obj: Any, eventmask: int) -> None:
        if obj not in self._objects:
            raise OSError(2)
        self._watched[self._objects.index(obj)] = (obj._stream, eventmask)

    def poll(self, timeout: int | None = -1) -> list[tuple[Any, int]]:
        ready = _select(self._watched, -1 if timeout is None else as_int(timeout) * 1000, False)
        return [(self._objects[index], events) for index, events in ready]

    def ipoll(self, timeout: int | None = -1, flags: int = 0) -> Iterator[tuple[Any, int]]:
        ready = self.poll(timeout)
        if flags & 1:
            for obj, _ in ready:
                self.modify(obj, 0)
        return iter(ready)


def select(rlist: Any, wlist: Any, xlist: Any, timeout: float | None = None) -> tuple[list[Any], ...]:
    poller = poll()
    for obj in list(rlist) + list(wlist):
        poller.register(obj, (POLLIN if obj in rlist else 0) | (POLLOUT if obj in wlist else 0))
    ready = poller.poll(None if timeout is None else int(timeout * 1000))
    return tuple([obj for obj, events in ready if events & wanted] for wanted in (POLLIN, POLLOUT, POLLERR))

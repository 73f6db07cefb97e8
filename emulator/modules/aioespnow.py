from ._link import host
from .espnow import ESPNow

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_core = host.load("asyncio").core


def _once_ready(radio: ESPNow, is_writing: bool, call: Any, *arguments: Any) -> Any:
    queue = _core._io_queue
    yield (queue.queue_write if is_writing else queue.queue_read)(radio)
    return call(*arguments)


class AIOESPNow(ESPNow):
    def arecv(self) -> Any:
        return _once_ready(self, False, self.recv, 0)

    def airecv(self) -> Any:
        return _once_ready(self, False, self.irecv, 0)

    def asend(self, mac: Any, msg: Any = None, sync: object = None) -> Any:
        return _once_ready(self, True, self.send, mac, msg, sync)

    def __aiter__(self) -> Any:
        return self

    __anext__ = airecv

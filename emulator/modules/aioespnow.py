from ._tasks import READABLE, WRITABLE, ready_to
from .espnow import ESPNow

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class AIOESPNow(ESPNow):
    async def arecv(self) -> Any:
        await ready_to(self, READABLE)
        return self.recv(0)

    async def airecv(self) -> Any:
        await ready_to(self, READABLE)
        return self.irecv(0)

    async def asend(self, mac: Any, msg: Any = None, sync: object = None) -> bool:
        await ready_to(self, WRITABLE)
        return self.send(mac, msg, sync)

    def __aiter__(self) -> Any:
        return self

    async def __anext__(self) -> Any:
        return await self.airecv()

from ._link import host, spend, state

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def collect() -> Any:
    spend("collection")
    return host.collect()


def mem_alloc() -> int:
    return int(host.heap()[0])


def mem_free() -> int:
    return int(host.heap()[1])


def enable() -> None:
    state["gc"] = True


def disable() -> None:
    state["gc"] = False


def isenabled() -> bool:
    return bool(state.get("gc", True))


def threshold(amount: int | None = None) -> int | None:
    if amount is None:
        return int(state.get("gc threshold", -1))
    state["gc threshold"] = amount
    host.set_threshold(amount)
    return None

"""What a change in a board's holding means, in words."""

from ..messaging.holding import Holding
from .events import Event, EventKind

FAILURES = {
    "silent": "undone an update that did not rejoin the network",
    "power-lost": "undone an update after losing power during its trial",
    "crashed": "undone an update that crashed",
    "hung": "undone an update that hung",
    "refused": "refused an update that was not made with the right key, or is not the latest",
    "flash-failed": "failed to write an update to flash",
}


def update_events(board: str, before: Holding | None, now: Holding | None) -> list[Event]:
    if before is None or now is None:
        return []
    if now.state in FAILURES and (before.offered, before.state, before.trials) != (now.offered, now.state, now.trials):
        again = "" if now.has_given_up else ", and will try it again"
        return [Event(EventKind.UPDATE, board, f"has {FAILURES[now.state]}{again}")]
    was_on_trial = before.state == "on-trial" and before.offered == now.update
    is_changed = (before.firmware, before.settings) != (now.firmware, now.settings)
    if now.state is None and (was_on_trial or (is_changed and now.update > before.update)):
        return [Event(EventKind.UPDATE, board, f"now keeps firmware {now.firmware} and settings {now.settings}")]
    return []

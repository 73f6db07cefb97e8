"""What each board holds, against what it should: the `holds` of a status, its cell in the table, and its alerts."""

from collections.abc import Iterator
from typing import Any

from sink_controller.messaging.holding import Holding
from sink_controller.service.update_events import FAILURES
from sink_controller.site.scenario import Scenario

from .words import named


def holds(holding: Holding | None, settings_digest: str | None, scenario: Scenario) -> dict[str, Any] | None:
    """`settings_digest` is that of the controller's scenario."""
    if holding is None:
        return None
    is_on_trial = holding.state == "on-trial"
    # The failure of an update that has since been replaced or withdrawn is no news.
    state = holding.state if is_on_trial or (holding.awaits and holding.offered == holding.awaits) else None
    has_other_settings = settings_digest not in (None, holding.settings)
    return {
        "firmware": holding.firmware,
        "settings": holding.settings,
        "behind": bool(holding.awaits) or has_other_settings,
        "update": state or ("waiting" if holding.awaits else None),
        "percent": holding.percent if state else None,
        "failed": bool(state) and holding.has_given_up,
        "stalled": holding.is_stalled and not holding.has_given_up,
        "radio_differs": (holding.channel, holding.long_range) != (scenario.radio.channel, scenario.radio.long_range),
    }


def cell(held: dict[str, Any] | None) -> tuple[str | None, str]:
    """The text, and its style."""
    if held is None:
        return None, ""
    news = f"{held['percent']}% received" if held["percent"] is not None else held["update"]
    news = news or ("behind" if held["behind"] else "")
    return f"{held['firmware'][:4]}/{held['settings'][:4]} {news}".strip(), "red" if held[
        "failed"
    ] else "yellow" * bool(news)


def troubles(boards: list[dict[str, Any]]) -> Iterator[tuple[str, str, list[str], str, str]]:
    """The level, kind, ids, text and cure of each alert."""

    def about(level: str, kind: str, ids: list[str], text: str, cure: str) -> Iterator[Any]:
        if ids:
            yield level, kind, ids, f"{named(ids, 'board')} {'has' if len(ids) == 1 else 'have'} {text}", cure

    held = {board["id"]: board["holds"] for board in boards if board["holds"]}
    for state, text in FAILURES.items():
        ids = [name for name, each in held.items() if each["failed"] and each["update"] == state]
        cure = "Check --out, or flash again." if state == "refused" else "Mend the cause, and run `wsn3d update` again."
        yield from about("error", "update-failed", ids, text, cure)
    ids = [name for name, each in held.items() if each["stalled"]]
    cure = "Look for a relay on the way that takes no updates, or whose flash is full. Rounds may also be too short."
    yield from about("warning", "update-stalled", ids, "an update that gets no further", cure)
    ids = [name for name, each in held.items() if each["update"] and not (each["failed"] or each["stalled"])]
    yield from about("warning", "update-under-way", ids, "an update under way", "")
    ids = [name for name, each in held.items() if each["behind"] and not each["update"]]
    cure = "Run `wsn3d update`. If you have, restart the controller on the edited scenario."
    yield from about("warning", "settings-behind", ids, "other settings than the controller's scenario", cure)
    ids = [name for name, each in held.items() if each["radio_differs"]]
    text = "another channel or long_range than the scenario, and no update changes those"
    yield from about("warning", "radio-differs", ids, text, "Flash every board, or undo the edit.")

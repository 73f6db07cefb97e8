"""What the firmware assumes of a board, held against the trials."""

from collections.abc import Sequence
from dataclasses import dataclass

from .trials import Trial, kept_time, named

_CAUSES = {1: "a power-on or brown-out", 2: "a reset or a crash", 3: "the watchdog"}  # of `machine.reset_cause`


@dataclass(frozen=True)
class Assumption:
    text: str
    holds: bool | None  # None if the trials did not get that far
    seen: str = ""  # when it does not hold


def assumptions(trials: Sequence[Trial]) -> list[Assumption]:
    light, deep, hang = named(trials, "light"), named(trials, "deep"), named(trials, "hang")
    woken = [each for each in light + deep if each["works"]]
    restarts = [each for each in deep if each["works"]] + [each for each in hang if each["fired"]]
    silent_in = [each["during"] for each in named(trials, "silence")]

    def judged(text: str, faults: list[str], trial_name: str = "") -> Assumption:
        """`faults` has an entry for each trial, which is empty if that went well."""
        if trial_name in silent_in:
            faults = [*faults, "the board was not heard again"]
        seen = next(filter(None, faults), "")
        return Assumption(text, not seen if faults else None, seen)

    return [
        judged("it goes on answering while awake", [""], "work"),
        judged(
            "the radio works after light sleep", ["" if each["works"] else _restart(each) for each in light], "light"
        ),
        judged("the radio works after deep sleep", ["" if each["works"] else _restart(each) for each in deep], "deep"),
        judged("the clock runs on through sleep", ["" if kept_time(each) else "it lost the time" for each in woken]),
        judged(
            "RTC memory outlives deep sleep and the watchdog",
            ["" if each["has_note"] else "it came back empty or damaged" for each in restarts],
        ),
        judged(
            "the watchdog's timeout can be changed",
            [_restart(each) if each["restarted"] else "" for each in named(trials, "new timeout")],
            "new timeout",
        ),
        judged(
            "the watchdog restarts a hung board", ["" if each["fired"] else _restart(each) for each in hang], "hang"
        ),
    ]


def _restart(trial: Trial) -> str:
    if not trial["restarted"]:
        return "the board did not restart"
    if trial["error"]:
        return f"the board raised {trial['error']!r}"
    return f"the board restarted after {_CAUSES.get(trial['cause'], 'an unknown cause')}"

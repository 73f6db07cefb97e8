"""The stages of a run, as a state machine without I/O: facts and the time go in, and decisions come out.

| stage | what happens in it |
| --- | --- |
| gathering | Every round has a sync, so that nodes can join. |
| confirming | The first schedules travel to the nodes, whose reports confirm them. |
| running | Rounds count from 0. The plans are extended in the round before each sync. |
"""

from collections.abc import Iterable, Sequence
from enum import Enum, auto
from typing import NamedTuple

from ..messaging.calendar import Calendar, Round
from .state import Progress, Stage

_QUIET_SYNCS = 6  # Gathering ends after this many syncs in which no new node joined.
_QUIET_MS = 360_000  # But never sooner than this, in which a node whose first search failed has made another.
# It waits longer while no node has joined. Nodes that found a bridge before there was a controller attend only every
# twentieth sync.
_EMPTY_SYNCS = 25
_CONFIRMING_SYNCS = 6
_NOTICE_ROUNDS = 2  # Every bridge must hold a new calendar before the one sync that tells the nodes of it.


class Trigger(Enum):
    ALL_JOINED = auto()
    JOINING_TIMED_OUT = auto()
    ALL_CONFIRMED = auto()
    CONFIRMING_TIMED_OUT = auto()


TRANSITIONS = {
    (Stage.GATHERING, Trigger.ALL_JOINED): Stage.CONFIRMING,
    (Stage.GATHERING, Trigger.JOINING_TIMED_OUT): Stage.CONFIRMING,
    (Stage.CONFIRMING, Trigger.ALL_CONFIRMED): Stage.RUNNING,
    (Stage.CONFIRMING, Trigger.CONFIRMING_TIMED_OUT): Stage.RUNNING,
}


class RoundTiming(NamedTuple):
    round_ms: int
    sync_rounds: int


class JoinFacts(NamedTuple):
    any_joined: bool
    all_joined: bool  # Every node that the map says is reachable has been heard, and every sink is live.
    all_confirmed: bool  # Every node that has joined reports that it holds its latest schedule.


class ExtendPlans(NamedTuple):
    """Plan from this round on. `timing` is what the calendar gives that round."""

    first_round: int
    timing: RoundTiming


class StartRounds(NamedTuple):
    """Adopt this calendar, which fixes the time of round 0."""

    calendar: Calendar


class ChangeTiming(NamedTuple):
    """Adopt this calendar, whose last era has the timing that is wanted."""

    calendar: Calendar


Decision = ExtendPlans | StartRounds | ChangeTiming


class StageMachine:
    """All of its state is in `progress`, which it alone changes. So it resumes from whatever was committed."""

    def __init__(self, progress: Progress, timing: RoundTiming) -> None:
        self._progress = progress
        self._timing = timing

    def note_roster(self, node_ids: Sequence[str]) -> None:
        if set(node_ids) - set(self._progress.roster):
            self.expect_newcomer()
        self._progress.roster = list(node_ids)

    def expect_newcomer(self) -> None:
        """Restart the wait for new nodes. It starts with the next batch, because only a batch tells the time."""
        self._progress.newcomer_ms = None

    def note_batch(self, sink: str, time_ms: int, has_newcomer: bool) -> None:
        progress = self._progress
        progress.closed, progress.is_closed = [name for name in progress.closed if name != sink], False
        progress.latest_ms = max(progress.latest_ms, time_ms)
        if progress.newcomer_ms is None or has_newcomer:
            progress.newcomer_ms = progress.latest_ms

    def note_closing(self, sink: str, all_sinks: Iterable[str]) -> None:
        progress = self._progress
        progress.closed = sorted({*progress.closed, sink})
        progress.is_closed = set(all_sinks) <= set(progress.closed)

    def rewind(self, time_ms: int, round_number: int) -> None:
        """Follow a clock that was set back, so that no wait counts from the future and no sync goes unplanned."""
        progress = self._progress
        progress.latest_ms, progress.planned_round = time_ms, min(progress.planned_round, round_number)
        progress.stage_ms = progress.stage_ms and min(progress.stage_ms, time_ms)
        progress.newcomer_ms = progress.newcomer_ms and min(progress.newcomer_ms, time_ms)

    def decide(self, now: Round, calendar: Calendar, facts: JoinFacts) -> list[Decision]:
        """Take a step for a batch of the present round. The caller must carry out the decisions, in their order."""
        progress = self._progress
        if progress.stage is Stage.RUNNING:
            return self._decide_while_running(now, calendar)
        progress.stage_ms = progress.stage_ms or now.start_ms
        trigger = self._trigger(now, progress.stage_ms, facts)
        if trigger is None:
            return []
        progress.stage = TRANSITIONS[progress.stage, trigger]
        if progress.stage is Stage.CONFIRMING:
            progress.stage_ms, progress.planned_round = now.start_ms, 0
            return [ExtendPlans(0, self._timing)]
        return [StartRounds(self._with_new_era(calendar, now))]

    def _trigger(self, now: Round, stage_ms: int, facts: JoinFacts) -> Trigger | None:
        """Every round before round 0 has a sync, so the timeouts can count rounds."""
        if self._progress.stage is Stage.GATHERING:
            if facts.all_joined:
                return Trigger.ALL_JOINED
            quiet_ms = now.start_ms - max(stage_ms, self._progress.newcomer_ms or 0)
            if quiet_ms >= max((_QUIET_SYNCS if facts.any_joined else _EMPTY_SYNCS) * now.length_ms, _QUIET_MS):
                return Trigger.JOINING_TIMED_OUT
        elif facts.all_confirmed:
            return Trigger.ALL_CONFIRMED
        elif now.start_ms - stage_ms >= _CONFIRMING_SYNCS * now.length_ms:
            return Trigger.CONFIRMING_TIMED_OUT
        return None

    def _decide_while_running(self, now: Round, calendar: Calendar) -> list[Decision]:
        decisions: list[Decision] = []
        # The timing differs after a restart with another `round_s` or `sync_rounds`, or into or out of install mode.
        era = calendar.eras[-1]
        if (era.round_ms, era.sync_rounds) != self._timing and now.start_ms >= era.time_ms:
            calendar = self._with_new_era(calendar, now)
            decisions.append(ChangeTiming(calendar))
        # A sync in the coming round delivers the schedules for the rounds after it.
        coming = calendar.round_at(now.end_ms)
        if coming.to_sync == 0 and coming.number + 1 > max(self._progress.planned_round, 0):
            self._progress.planned_round = coming.number + 1
            after_sync = calendar.round_at(coming.end_ms)
            decisions.append(ExtendPlans(coming.number + 1, RoundTiming(after_sync.length_ms, after_sync.sync_rounds)))
        return decisions

    def _with_new_era(self, calendar: Calendar, now: Round) -> Calendar:
        return calendar.changed(now.start_ms + _NOTICE_ROUNDS * now.length_ms, *self._timing)

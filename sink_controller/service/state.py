"""What the controller knows of the run, the nodes and the links. The store keeps these fields under their own names.

Reports import this module too, so it loads nothing heavy.
"""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal

from ..messaging.calendar import Calendar
from ..messaging.holding import Holding
from .holes import Holes

Health = Literal["absent", "well", "doubtful", "lost"]
Pair = tuple[str, str]
Number = int | float  # With plain `float`, a 0 that is read from the store would be written back as 0.0.

# A sink is lost this many rounds after the start of the last round that it reported. Two batches are then overdue.
SINK_SILENT_ROUNDS = 3
FLAT_SHARE = 0.02  # A node that falls silent with less than this share of its battery is taken to be flat.
STRONG_DBM = -88  # Below this, a link starts to lose frames.
LOST_MISSED_SYNCS = 2  # A node is lost after missing this many syncs.
FIRST_PROTOCOL = 1  # that of the first release's firmware, which keeps no log
_SILENT_SLOTS = 2  # This many silent slots count as one missed sync.


class Stage(StrEnum):
    """stages.py says what each means, and holds the transitions."""

    GATHERING = "gathering"
    CONFIRMING = "confirming"
    RUNNING = "running"


@dataclass
class Progress:
    """How far the run has come. Times are the starts of rounds."""

    stage: Stage = Stage.GATHERING
    stage_ms: int | None = None  # when gathering began, and later when confirming did
    newcomer_ms: int | None = None  # when a node last joined, was added to the scenario or was given a battery
    latest_ms: int = 0  # the time of the newest batch
    planned_round: int = -1  # the round from which the plans were last extended
    roster: list[str] = field(default_factory=list)  # the scenario's nodes when the controller last started
    closed: list[str] = field(default_factory=list)  # the sinks whose bridges have closed the run
    is_closed: bool = False  # whether all of them have

    def last_round(self, calendar: Calendar) -> int:
        """The latest round that a batch has come for, or -1 before round 0."""
        return max(calendar.round_at(self.latest_ms).number, -1)


@dataclass
class NodeState:
    place: list[float]  # x, y and antenna height in metres. If one changes, its link estimates are discarded.
    energy_j: float
    energy_round: int = 0  # `energy_j` is the energy at the start of this round.
    heard_ms: int | None = None
    last_sensed: int = -1  # the round of its last reading that was not late
    sensor_failed: bool = False  # whether that reading held nothing but nulls
    silent_slots: int = 0  # since it was last heard
    missed_syncs: int = 0  # since it was last heard
    schedule: int | None = None  # the number of the schedule that it last reported
    parent: str | None = None
    level: int | None = None  # its hops from a gateway in the last sync's tree
    rssi_dbm: int | None = None  # of its parent's beacon
    battery_mv: int | None = None
    battery_changes: int = 0
    battery_change: str = ""  # the id of the last change
    awaits_battery: bool = False  # It has not heard of the change yet, so it still reports the old battery's energy.
    restarts: int | None = None
    restart_cause: str | None = None
    rejected_frames: int = 0
    protocol: int = FIRST_PROTOCOL
    reports_without_log: int = 0  # in a row
    log_round: int = -1  # when it last said what its log holds
    holding: Holding | None = None  # its firmware and settings; None if it takes no updates
    holes: Holes = field(default_factory=Holes)
    # What it has counted against its battery, over what the same rounds were priced at.
    price_scale: Number = 1
    scaled_j: Number = 0  # its energy when that was last worked out
    scaled_round: int = -1
    # These are derived, and stored so that reports need not derive them again.
    health: Health = "absent"
    drain_j: Number = 0  # its mean cost of a round, under the plans that it has been given, times `price_scale`
    is_cut_off: bool = False  # It is in touch, but the planner knows no working links from it to a sink.

    @property
    def has_log(self) -> bool:
        return self.protocol > FIRST_PROTOCOL

    @property
    def has_release_firmware(self) -> bool:
        return self.heard_ms is not None and not self.has_log

    def judge(self) -> Health:
        if self.heard_ms is None:
            return "absent"
        misses = self.missed_syncs + (self.silent_slots >= _SILENT_SLOTS)
        return "well" if misses == 0 else "doubtful" if misses < LOST_MISSED_SYNCS else "lost"


@dataclass
class GatewayState:
    protocol: int = FIRST_PROTOCOL
    clock_lag_ms: int = 0  # how far its host's clock is ahead of network time
    returned_ms: int = 0  # when it last came back from a long silence
    holding: Holding | None = None


@dataclass
class LinkState:
    tries: Number = 0  # first transmissions of a frame; older ones count for less
    answers: Number = 0  # those of them that were acknowledged
    silences: int = 0  # slots in which nothing came over it, since either end last reported
    absences: int = 0  # syncs in a row in which one end should have heard the other's beacon, and did not
    is_down: bool = False
    rssi_dbm: int | None = None


def pair(a: str, b: str) -> Pair:
    """A link's key, which is the same for both directions."""
    return (a, b) if a < b else (b, a)

"""What the controller knows of the run, the nodes and the links. The store keeps these fields under their own names.

Reports import this module too, so it loads nothing heavy.
"""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal

Health = Literal["absent", "well", "doubtful", "lost"]
Pair = tuple[str, str]

SINK_SILENT_ROUNDS = 3  # A sink is offline once its last batch is this many rounds older than the newest.
_SILENT_SLOTS = 2


class Stage(StrEnum):
    GATHERING = "gathering"
    CONFIRMING = "confirming"
    RUNNING = "running"


@dataclass
class Progress:
    """How far the run has come. Times are the starts of rounds."""

    stage: Stage = Stage.GATHERING
    stage_ms: int | None = None
    newcomer_ms: int | None = None
    latest_ms: int = 0
    planned_round: int = -1
    roster: list[str] = field(default_factory=list)
    closed: list[str] = field(default_factory=list)  # the sinks whose bridges have closed the run
    is_closed: bool = False

    def __post_init__(self) -> None:
        self.stage = Stage(self.stage)  # the store gives it as text


@dataclass
class NodeState:
    place: list[float]  # x, y and antenna: if these change, what was learned of its links no longer holds
    energy_j: float
    energy_round: int = 0  # the energy is that at the start of this round
    heard_ms: int | None = None
    last_sensed: int = -1
    silent_slots: int = 0
    missed_syncs: int = 0
    schedule: int | None = None  # the number of the one that it has confirmed
    parent: str | None = None
    level: int | None = None
    rssi_dbm: int | None = None  # of its parent's beacon
    battery_mv: int | None = None
    battery_changes: int = 0
    battery_change: str = ""  # the id of the last
    awaits_battery: bool = False  # it has yet to hear of the change, so its own count is of the old battery
    restarts: int | None = None
    restart_cause: str | None = None
    rejected_frames: int = 0
    # Kept for those who read the store.
    health: Health = "absent"
    drain_j: float = 0  # a round, under the plans that it has been given

    def judge(self) -> Health:
        if self.heard_ms is None:
            return "absent"
        signs = self.missed_syncs + (self.silent_slots >= _SILENT_SLOTS)
        return "well" if signs == 0 else "doubtful" if signs == 1 else "lost"


@dataclass
class LinkState:
    tries: float = 0
    answers: float = 0
    silences: int = 0  # slots in which nothing came over it, since its sender last reported
    absences: int = 0  # syncs in a row in which one end should have heard the other, and did not
    is_down: bool = False
    rssi_dbm: int | None = None


def pair(a: str, b: str) -> Pair:
    return (a, b) if a < b else (b, a)

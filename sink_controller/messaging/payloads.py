"""The JSON that the controller and the bridges exchange. Unknown fields are ignored: later versions may add some."""

import secrets
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, ValidationError
from pydantic_core import from_json

from .calendar import LAST_TIME_MS, Calendar
from .holding import Holding
from .limits import MAX_BATCH_BYTES, MAX_NOTE_BYTES, MAX_ROSTER_BYTES, FailFast, require_within
from .topics import Topics
from .transport import Message

TimeMs = Annotated[int, Field(ge=0, le=LAST_TIME_MS)]
OffsetMs = Annotated[int, Field(ge=-LAST_TIME_MS, le=LAST_TIME_MS)]
Count = Annotated[int, Field(ge=0, lt=2**32)]

_QUOTED_CHARACTERS = 80
_EARLY_ROUNDS = 4  # A reading from further ahead has a wrong time, and would take the place of the true one.


class Part(FailFast, BaseModel):
    model_config = ConfigDict(extra="ignore", allow_inf_nan=False)


class Payload(Part):
    max_bytes: ClassVar[int] = MAX_NOTE_BYTES

    v: Literal[1] = 1

    def to_bytes(self) -> bytes:
        return self.model_dump_json(by_alias=True).encode()


P = TypeVar("P", bound=Payload)


def parse(kind: type[P], payload: bytes) -> P:
    """Raises ValueError, with the first fault in one line."""
    require_within(payload, kind.max_bytes)
    try:
        fields = from_json(payload)
    except ValueError as error:
        raise ValueError(f"payload: Invalid JSON: {error}") from None
    try:
        # Validating the JSON text directly would copy the input into each error.
        return kind.model_validate(fields)
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]
        # The path holds the sender's own keys, which may be long or have line breaks.
        path = ".".join(repr(str(key)[:_QUOTED_CHARACTERS])[1:-1] for key in fault["loc"])
        raise ValueError(f"{path or 'payload'}: {fault['msg']}") from None


class ControllerStatus(Payload):
    """`short` means that K is out of reach. The last will is `offline`, and has no calendar."""

    max_bytes = MAX_ROSTER_BYTES

    state: Literal["joining", "running", "short", "stopped", "offline"]
    run: str
    revision: Count = 0
    message: str = ""
    round_0_time: str | None = None
    calendar: Calendar | None = None
    nodes: list[str] = []
    # For each sink, how many nodes the map puts at each hop from it: a bridge sizes its first syncs by this.
    shapes: dict[str, list[Annotated[int, Field(ge=0, le=100_000)]]] = {}


class Reading(Part):
    """One from the first release's firmware has no times, and belongs to the round of its batch."""

    node: str
    remaining_j: NonNegativeFloat  # at the start of its round
    values: dict[str, float | None]
    # These two hold only the values that a curve has changed. A bridge of the first release sends neither.
    raw: dict[str, float] | None = None
    curves: dict[str, str] = {}  # the id of each one's curve
    time_s: Count | None = None  # its name in the node's log: the first whole second of its round
    previous_s: Count = 0  # that of the reading before it in the log, or 0
    # `Batch.date_readings` derives these two.
    round: int | None = None
    time_ms: TimeMs | None = None  # the start of that round

    def round_or(self, batch_round: int) -> int:
        return batch_round if self.round is None else self.round


def is_all_null(values: Mapping[Any, float | None]) -> bool:
    """Whether every sensor failed. Such a reading is stored and published, but does not count towards K."""
    return bool(values) and all(value is None for value in values.values())


class Log(Part):
    """A board with the first release's firmware sends none."""

    protocol: Count
    oldest_s: Count = 0  # Readings before this have been overwritten.
    newest_s: Count = 0
    holding: Holding | None = None  # None for a board that takes no updates


class Report(Part):
    node: str
    remaining_j: NonNegativeFloat  # at the end of the round
    schedule: Count | None = None  # the number of the schedule that it holds, if the bridge knows that schedule
    parent: str
    level: Count
    battery_changes: Count = 0
    battery_mv: Count | None = None
    rejected_frames: Count = 0
    tried: dict[str, tuple[Count, Count]] = {}  # by next hop: first tries, and those answered
    heard: dict[str, Annotated[int, Field(ge=-255, le=0)]] = {}  # by neighbour: the RSSI of its beacon
    heard_all: bool = False
    log: Log | None = None


class Restart(Part):
    node: str
    count: Count
    why: str


class Batch(Payload):
    """A round's news from one bridge. A node whose id it does not know is named by `#` and its address."""

    max_bytes = MAX_BATCH_BYTES

    run: str | None = None
    number: Count
    round: int | None = None
    time_ms: TimeMs  # the start of the round
    sent_ms: TimeMs = 0  # tells a backlog from the present, for a controller that reads no clock
    synced: bool = False
    closing: bool = False  # the run is over; this batch has no round
    readings: list[Reading] = []
    heard: list[str] = []  # nodes that sent to the gateway
    missed: list[tuple[str, Count]] = []  # a node, and a slot in which it listened in vain
    reports: list[Report] = []
    restarts: list[Restart] = []
    dropped: dict[str, Count] = {}  # since the last batch, by kind: frames, lines, messages, records, rounds
    clock_step_ms: OffsetMs = 0  # by how much the host's clock has stepped since the last batch
    clock_lag_ms: OffsetMs = 0  # how far the host's clock is ahead of network time
    log: Log | None = None  # the gateway's own

    def date_readings(self, calendar: Calendar) -> None:
        """Give each dated reading its round. Those from before round 0, or from far ahead, are dropped."""
        now = calendar.round_at(self.time_ms)
        kept = []
        for reading in self.readings:
            reading.round = reading.time_ms = None
            if reading.time_s is not None:
                own = calendar.round_at(reading.time_s * 1000)
                if not 0 <= own.number <= now.number + _EARLY_ROUNDS:
                    continue
                reading.round, reading.time_ms = own.number, self.time_ms if own == now else own.start_ms
            kept.append(reading)
        self.readings = kept

    def is_late(self, reading: Reading) -> bool:
        """Whether its own round was over before this batch's began."""
        return reading.time_ms is not None and reading.time_ms < self.time_ms


class Answer(Payload):
    """Acknowledges a batch. Unless it is refused, the bridge resends until it holds the status and schedules named."""

    max_bytes = MAX_ROSTER_BYTES

    run: str
    number: Count
    time_ms: TimeMs
    refused: bool = False  # It belongs to another run, or its contents are impossible.
    status: Count = 0
    schedules: dict[str, Count] = {}


class BatteryChange(Payload):
    """`change` tells a repeated message from a second change."""

    run: str
    change: str


def battery_change(network: str, run: str, node: str) -> Message:
    """Retained, so that a controller which is down hears of it later."""
    payload = BatteryChange(run=run, change=secrets.token_hex(6)).to_bytes()
    return Message(Topics(network).node(node, "battery"), payload, retain=True)

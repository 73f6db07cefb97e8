"""A node's schedule as people read and write it, and its translation for the radio."""

from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from node_firmware import records
from node_firmware import schedule as wire
from node_firmware.frames import address_of

from .limits import MAX_SCHEDULE_BYTES
from .payloads import Count, Part, Payload

SLOT_MS = 100
NO_END_S = 2**32 - 1  # ends a range that takes in all that a node has logged
Slot = Annotated[int, Field(ge=0, le=0xFFFF)]
Slots = Annotated[int, Field(ge=1, le=255)]


class _Strict(Part):
    # People type these, and a misspelt key must not become a silent default.
    model_config = ConfigDict(extra="forbid", populate_by_name=True, coerce_numbers_to_str=True)


class Receive(_Strict):
    sender: str = Field("", alias="from")  # for the reader: a node listens by slot
    slot: Slot
    slots: Slots = 1


class Send(_Strict):
    to: str
    slot: Slot
    slots: Slots = 1
    readings: int = Field(1, ge=0, le=0xFFFF)
    price_nj: Count = 0  # the paper's charge for a reading on this link; 0 leaves it at that of the full range


class Duty(_Strict):
    """A node's work from `first_round` until its next duty. If it senses but has no slot, it only logs."""

    first_round: int = Field(0, ge=0, lt=2**30)
    sense: bool = False
    slot_ms: int = Field(SLOT_MS, ge=10, le=255)
    receive: list[Receive] = Field([], max_length=255)
    send: list[Send] = Field([], max_length=255)

    @model_validator(mode="after")
    def _can_be_followed(self) -> Self:
        if self.receive and not self.send:
            raise ValueError("a node that receives needs somewhere to send")
        if self.receive and max(each.slot for each in self.receive) >= min(each.slot for each in self.send):
            raise ValueError("a node's receiving slots must come before its sending slots")
        return self

    def wire_bytes(self) -> int:
        return wire.DUTY_BYTES + wire.RECEIVE_BYTES * len(self.receive) + wire.SEND_BYTES * len(self.send)

    def same_work(self, other: "Duty") -> bool:
        mine, theirs = ((duty.sense, duty.slot_ms, duty.receive, duty.send) for duty in (self, other))
        return mine == theirs or (self.sense == other.sense and not (self.send or other.send))


class Request(Part):
    """Readings that a node is to send from its log. It travels beside the schedule, and is no part of its bytes."""

    per_round: int = Field(ge=1, le=255)
    # In seconds since 1970: after the first time, up to and including the second.
    ranges: list[tuple[Count, Count]] = Field(max_length=records.MAX_RANGES)
    waits: bool = False  # The node is lost, so this travels only in a sync that carries something else.


class Schedule(Payload):
    max_bytes = MAX_SCHEDULE_BYTES

    run: str | None = None  # a bridge ignores a schedule of another run
    number: Count = 1
    call: bool = False  # whether to send adverts, because a neighbour may be searching
    battery_changes: int = Field(0, ge=0, le=255)
    plans: list[Duty]
    request: Request | None = None
    wire_number: Count | None = None  # an earlier `number`, if only the request has changed since

    @property
    def number_on_wire(self) -> int:
        return self.number if self.wire_number is None else self.wire_number

    @model_validator(mode="after")
    def _fits(self) -> Self:
        rounds = [duty.first_round for duty in self.plans]
        if rounds != sorted(set(rounds)):
            raise ValueError("plans must be in the order of their first rounds")
        if wire.HEAD_BYTES + sum(duty.wire_bytes() for duty in self.plans) > wire.MAX_BYTES:
            raise ValueError(f"too many plans: a node has room for {wire.MAX_BYTES} bytes")
        return self

    def to_wire(self) -> bytes:
        duties = [
            wire.Duty(
                duty.first_round,
                duty.sense,
                duty.slot_ms,
                sorted((each.slot, each.slots) for each in duty.receive),
                sorted(
                    (each.slot, each.slots, address_of(each.to), each.readings, each.price_nj) for each in duty.send
                ),
            )
            for duty in self.plans
        ]
        return wire.encode(self.number_on_wire, wire.ADVERTISES if self.call else 0, self.battery_changes, duties)

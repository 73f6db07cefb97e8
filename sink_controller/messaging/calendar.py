"""Which round it is at a given time, and which rounds hold a sync."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from node_firmware.timing import NOT_STARTED

from .limits import FailFast

INSTALL_ROUND_MS = 60_000  # so that a node which is switched on joins within two minutes
LAST_TIME_MS = 253_402_300_799_000  # the end of the year 9999

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Era(BaseModel):
    """A run of equal rounds. Each era starts as a sync of the one before ends, so that nodes hear of it."""

    model_config = ConfigDict(frozen=True, extra="ignore")

    first_round: int = Field(ge=0, lt=2**30)
    time_ms: int = Field(ge=0, le=LAST_TIME_MS)
    round_ms: int = Field(ge=500, lt=2**32)
    sync_rounds: int = Field(ge=1, lt=2**16)


class Round(NamedTuple):
    number: int  # negative before round 0
    start_ms: int
    length_ms: int
    sync_rounds: int
    to_sync: int  # rounds until one with a sync in its second half; 0 if this is one

    @property
    def end_ms(self) -> int:
        return self.start_ms + self.length_ms


class Calendar(FailFast, BaseModel):
    """Before the first era, rounds lie on multiples of `join_round_ms` since 1970: bridges agree on those unasked."""

    model_config = ConfigDict(frozen=True, extra="ignore")

    join_round_ms: int = Field(ge=500, lt=2**32)
    join_sync_rounds: int = Field(1, ge=1, lt=2**16)
    eras: tuple[Era, ...] = ()

    def round_at(self, time_ms: int) -> Round:
        for era in reversed(self.eras):
            if time_ms >= era.time_ms:
                count = (time_ms - era.time_ms) // era.round_ms
                start_ms = era.time_ms + count * era.round_ms
                to_sync = -(count + 1) % era.sync_rounds
                return Round(era.first_round + count, start_ms, era.round_ms, era.sync_rounds, to_sync)
        count = time_ms // self.join_round_ms
        number = count - self.eras[0].time_ms // self.join_round_ms if self.eras else NOT_STARTED
        to_sync = -(count + 1) % self.join_sync_rounds
        return Round(number, count * self.join_round_ms, self.join_round_ms, self.join_sync_rounds, to_sync)

    def sync_round(self, time_ms: int) -> Round:
        """The first round with a sync, from the one at this time on."""
        now = self.round_at(time_ms)
        return self.round_at(now.start_ms + now.to_sync * now.length_ms)

    def start_ms(self, number: int) -> int:
        era = next(era for era in reversed(self.eras) if era.first_round <= number)
        return era.time_ms + (number - era.first_round) * era.round_ms

    def changed(self, after_ms: int, round_ms: int, sync_rounds: int) -> "Calendar":
        """With a new era from the end of the first sync that is not before this time."""
        last = self.sync_round(after_ms)
        first_round = last.number + 1 if self.eras else 0
        era = Era(first_round=first_round, time_ms=last.end_ms, round_ms=round_ms, sync_rounds=sync_rounds)
        earlier = tuple(old for old in self.eras if old.time_ms < era.time_ms)
        return self.model_copy(update={"eras": (*earlier, era)})


def iso_time(time_ms: int) -> str:
    moment = _EPOCH + timedelta(milliseconds=time_ms)
    return moment.isoformat(timespec="milliseconds" if time_ms % 1000 else "seconds").replace("+00:00", "Z")

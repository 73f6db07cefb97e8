"""Which round it is at a given time, and which rounds hold a sync."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from node_firmware.timing import NOT_STARTED

from .limits import FailFast

INSTALL_ROUND_MS = 60_000  # so that a node which is switched on joins within two minutes
LAST_TIME_MS = 253_402_300_799_000  # the end of the year 9999

_DAY_MS = 86_400_000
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
    """Before the first era, rounds lie on multiples of `join_round_ms` since 1970: bridges agree on those unasked.

    Only the last of them may be longer, so that round 0 can start on the clock.
    """

    model_config = ConfigDict(frozen=True, extra="ignore")

    join_round_ms: int = Field(ge=500, lt=2**32)
    join_sync_rounds: int = Field(1, ge=1, lt=2**16)
    last_join_round_ms: int | None = Field(None, ge=500, lt=2**32)  # None: as long as the others
    eras: tuple[Era, ...] = ()

    @model_validator(mode="after")
    def _last_join_round_fits(self) -> Self:
        if self.last_join_round_ms and not (self.eras and self.eras[0].time_ms >= self.last_join_round_ms):
            raise ValueError("last_join_round_ms needs an era that starts as that round ends")
        return self

    def round_at(self, time_ms: int) -> Round:
        for era in reversed(self.eras):
            if time_ms >= era.time_ms:
                count = (time_ms - era.time_ms) // era.round_ms
                start_ms = era.time_ms + count * era.round_ms
                to_sync = -(count + 1) % era.sync_rounds
                return Round(era.first_round + count, start_ms, era.round_ms, era.sync_rounds, to_sync)
        count = time_ms // self.join_round_ms
        number = NOT_STARTED
        if self.eras:
            last_start_ms = self.eras[0].time_ms - (self.last_join_round_ms or self.join_round_ms)
            if self.last_join_round_ms and time_ms >= last_start_ms:
                return Round(-1, last_start_ms, self.last_join_round_ms, 1, 0)
            number = count - last_start_ms // self.join_round_ms - 1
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
        """With a new era from the end of the first sync that is not before this time.

        Rounds that divide a day start on the clock. If that sync ends elsewhere, one round with a sync of its own
        fills the wait. Nodes hear of it as of any era, and it costs them one sync however long it is.
        """
        last = self.sync_round(after_ms)
        eras = [old for old in self.eras if old.time_ms < last.end_ms]
        first_round, last_join_round_ms = (last.number + 1, self.last_join_round_ms) if eras else (0, None)
        wait_ms = _wait_for_clock_ms(last.end_ms, round_ms, min(last.length_ms, round_ms))
        if wait_ms and eras:
            eras.append(Era(first_round=first_round, time_ms=last.end_ms, round_ms=wait_ms, sync_rounds=1))
            first_round += 1
        elif wait_ms:
            last_join_round_ms = wait_ms
        eras.append(
            Era(first_round=first_round, time_ms=last.end_ms + wait_ms, round_ms=round_ms, sync_rounds=sync_rounds)
        )
        return self.model_copy(update={"eras": tuple(eras), "last_join_round_ms": last_join_round_ms})


def _wait_for_clock_ms(time_ms: int, round_ms: int, least_ms: int) -> int:
    """Until rounds of this length can start. A wait is itself a round: its slots and its sync need `least_ms`."""
    if _DAY_MS % round_ms or time_ms % round_ms == 0:
        return 0
    return least_ms + -(time_ms + least_ms) % round_ms


def iso_time(time_ms: int) -> str:
    moment = _EPOCH + timedelta(milliseconds=time_ms)
    return moment.isoformat(timespec="milliseconds" if time_ms % 1000 else "seconds").replace("+00:00", "Z")

"""What controllers of one network tell each other, so that all but one of them stop."""

from typing import Annotated

from pydantic import Field

from ..site.limits import MAX_ID_CHARACTERS
from .limits import MAX_ROSTER_BYTES
from .payloads import Payload, TimeMs


class Claim(Payload):
    max_bytes = MAX_ROSTER_BYTES

    process: str  # a random id: two processes share a run if its folder was copied
    place: str = Field("", max_length=5000)  # the host and the folder, for people
    run: str
    carried_ms: TimeMs  # the time of the newest batch that is known to be of this run
    stored_ms: TimeMs  # the time of the newest batch in this controller's store
    started_ms: TimeMs
    resigns: bool = False
    # In a resignation: the nodes for which this controller may have left a schedule retained.
    scheduled: list[Annotated[str, Field(max_length=MAX_ID_CHARACTERS)]] = Field(default_factory=list)

    @property
    def rank(self) -> tuple[int, int, int, str]:
        """The highest goes on. A process never lowers its rank, so two cannot each resign to the other."""
        return self.carried_ms, self.stored_ms, -self.started_ms, self.process

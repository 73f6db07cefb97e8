"""An update as `wsn3d update` publishes it, and a bridge's receipt for it."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from node_firmware.offers import MAX_BUNDLE_BYTES

from ..site.quantities import Quantity
from .holding import Digest, Holding
from .limits import MAX_PAYLOAD_BYTES
from .payloads import Count, Part, Payload
from .topics import Topics
from .transport import Message

Role = Literal["node", "gateway"]


class Target(Part):
    """What one board is to install."""

    role: Role
    settings: Digest
    recipe_at: Count
    recipe_bytes: int = Field(gt=0, le=0xFFFF)
    tag: Annotated[str, Field(pattern="^[0-9a-f]{16}$")]
    quantities: Count  # an index into the update's


class Update(Payload):
    """The latest replaces all before it. One without boards only withdraws the last."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")
    max_bytes = MAX_PAYLOAD_BYTES

    number: Count
    firmware: Digest | None = None  # None if the boards keep theirs
    bundles: dict[Role, Annotated[bytes, Field(max_length=MAX_BUNDLE_BYTES)]] = Field(default_factory=dict)
    boards: dict[str, Target] = Field(default_factory=dict)
    # With these, a bridge can name the new values without a restart.
    quantities: list[list[Quantity]] = Field(default_factory=list)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for target in self.boards.values():
            if target.recipe_at + target.recipe_bytes > len(self.bundles.get(target.role, b"")):
                raise ValueError("a recipe lies outside its bundle")
            if target.quantities >= len(self.quantities):
                raise ValueError("a board's quantities are missing")
        return self

    def changes(self, board_id: str, holding: Holding) -> bool:
        """Whether it is meant for this board, and the board would take it and then hold something else."""
        target = self.boards.get(board_id)
        if target is None or holding.update >= self.number:
            return False
        return holding.settings != target.settings or self.firmware not in (None, holding.firmware)

    def to_message(self, network: str) -> Message:
        """Retained, so that a bridge which is down hears of it later."""
        return Message(Topics(network).update, self.to_bytes(), retain=True)


class Receipt(Payload):
    """A bridge has this update in its spool."""

    number: Count

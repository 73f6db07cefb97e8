"""What a board says of its firmware and settings, as batches carry it and the store keeps it."""

from typing import Annotated

from pydantic import BaseModel, Field, NonNegativeInt

from node_firmware import offers

Digest = Annotated[str, Field(pattern="^[0-9a-f]{8}$")]

UPDATE_STATES = {
    offers.DONE: None,
    offers.RECEIVING: "receiving",
    offers.READY: "ready",
    offers.ON_TRIAL: "on-trial",
    offers.SILENT: "silent",
    offers.POWER_LOST: "power-lost",
    offers.CRASHED: "crashed",
    offers.HUNG: "hung",
    offers.REFUSED: "refused",
    offers.FLASH_FAILED: "flash-failed",
}


class Holding(BaseModel):
    """The firmware and settings that a board runs, and how the last update that it was offered stands."""

    update: NonNegativeInt  # It takes only those with a higher number.
    firmware: Digest
    settings: Digest
    channel: NonNegativeInt
    long_range: bool
    offered: NonNegativeInt | None = None  # the number of the update that the next four are about
    state: Annotated[str, Field(pattern="^[a-z0-9-]{1,20}$")] | None = None
    percent: NonNegativeInt | None = None  # of the bundle, while it is receiving
    trials: NonNegativeInt = 0
    has_given_up: bool = False
    # The bridge adds these two.
    is_stalled: bool = False  # Several syncs have brought the update no further.
    awaits: NonNegativeInt | None = None  # the number of the bridge's update, if that would change the board

"""The formats of updates: what a board is offered, how a bundle travels, and what a board says that it holds.

A bundle is the files of one update, for all boards at once. A recipe inside it names those of one board.
"""

import struct

from . import records

BLOCK_BYTES = 208  # of a bundle, in one frame
PAGE_BLOCKS = 8  # A page is asked for, and written to flash, as a whole.
PAGE_BYTES = BLOCK_BYTES * PAGE_BLOCKS
MAX_BUNDLE_BYTES = 400_000  # A bundle and two copies of the firmware must leave the log its room.
ID_BYTES = 4  # A bundle is named by the start of its SHA-256.

# How an update stands on a board.
DONE = 0
RECEIVING = 1
READY = 2  # verified and unpacked; it starts just before the next sync
ON_TRIAL = 3
SILENT = 4  # It did not report through a sync in time.
POWER_LOST = 5  # during its trial
CRASHED = 6  # This one and those after it are final.
HUNG = 7
REFUSED = 8  # It is not signed for this board, or the board has accepted a later one.
FLASH_FAILED = 9
MOST_TRIALS = 3  # of one update. Good firmware may miss a sync by chance.

_OFFER = ">I4sIIH8sBII"
_OFFER_BYTES = 35
OFFER_RECORD_BYTES = 41
_HOLDING = ">IIIB"
_HOLDING_BYTES = 13
_PROGRESS = ">IBB"
_PROGRESS_BYTES = 6
_LONG_RANGE = 0x80


class Offer:
    def __init__(self, record: bytes | None = None) -> None:
        body = records.body_of(record) if record else bytes(_OFFER_BYTES)
        if len(body) < _OFFER_BYTES:
            raise ValueError("broken offer")
        (
            self.number,
            self.bundle_id,
            self.bundle_bytes,
            self.recipe_at,
            self.recipe_bytes,  # 0 if the board is only to pass the bundle on
            self.tag,
            self.has_children,  # whether any of them has an offer too
            self.opens_ms,  # the window for blocks, from the sync's start
            self.window_ms,
        ) = struct.unpack_from(_OFFER, body)
        if self.bundle_bytes > MAX_BUNDLE_BYTES:
            raise ValueError("broken offer")

    def to_record(self, address: bytes) -> bytes:
        body = struct.pack(
            _OFFER,
            self.number,
            self.bundle_id,
            self.bundle_bytes,
            self.recipe_at,
            self.recipe_bytes,
            self.tag,
            self.has_children,
            self.opens_ms,
            self.window_ms,
        )
        return records.make(records.OFFER, address, body)


def signed_message(number: int, recipe_at: int, recipe_bytes: int, bundle_sha256: bytes) -> bytes:
    """What an offer's tag covers, under the board's own key."""
    return struct.pack(">IIH", number, recipe_at, recipe_bytes) + bundle_sha256


def is_final(state: int, trials: int) -> bool:
    """Whether a board in this state takes no more offers of that update."""
    return state >= CRASHED or (state >= SILENT and trials >= MOST_TRIALS)


def holding(number: int, firmware_digest: int, settings_digest: int, channel: int, long_range: bool) -> bytes:
    return struct.pack(_HOLDING, number, firmware_digest, settings_digest, channel | _LONG_RANGE * long_range)


def progress(number: int, state: int, count: int) -> bytes:
    """It follows the holding while there is news. `count` is the percent received, and from READY on the trials."""
    return struct.pack(_PROGRESS, number, state, count)


def parse_progress(data: bytes) -> tuple[int, int, int]:
    return struct.unpack_from(_PROGRESS, data) if len(data) >= _PROGRESS_BYTES else (0, DONE, 0)


def parse_holding(data: bytes) -> tuple[int, int, int, int, bool, bytes]:
    """The arguments of `holding`, and the progress that follows, still packed."""
    if len(data) < _HOLDING_BYTES:
        raise ValueError("broken holding")
    number, firmware_digest, settings_digest, radio = struct.unpack_from(_HOLDING, data)
    channel, long_range = radio & ~_LONG_RANGE, bool(radio & _LONG_RANGE)
    return number, firmware_digest, settings_digest, channel, long_range, data[_HOLDING_BYTES:]

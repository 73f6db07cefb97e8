"""What the firmware needs of updates at all times: whether it is on trial, and what to report."""

import machine

from . import offers, update_files
from .settings import Settings
from .timing import SyncLayout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .loader import Trial

PROGRESS = "/wsn3d-update/progress"
UPDATE_PACK = "wsn3d_update"
_PERIODS_TO_CONFIRM = 3

# The stages of a trial.
JOINING = 0
REJOINED = 1  # The next sync with a report ends it.
# For a gateway that got no reports under the old firmware either, these take the place of those two.
LISTENING = 2
HEARING_ENOUGH = 3  # The next sync ends it.

# What a node has yet to do for an update, besides taking an offer.
NO_JOB = 0
TRY_FIRMWARE = 1  # just before the next sync. Those below are done at once, in a boot of their own.
LOAD_UPDATES = 2
TRY_SENSORS = 3
TAKE_PINS_BACK = 4


def current() -> "Trial | None":
    return getattr(machine, "trial", None)


def confirming_ms(layout: SyncLayout) -> int:
    """How long a trial may wait for its second sync."""
    return (_PERIODS_TO_CONFIRM * layout.sync_rounds + 1) * layout.round_ms


def holding(settings: Settings) -> bytes:
    """For the board's log record. Empty if the board was flashed without the means to take updates."""
    if not settings.update_secret:
        return b""
    number, state, count = offers.parse_progress(update_files.read(PROGRESS))
    if state == offers.ON_TRIAL and not current():
        state = offers.DONE if settings.update_number >= number else update_files.read(update_files.OUTCOME)[0]
    held = offers.holding(
        settings.update_number, settings.firmware_digest, settings.digest, settings.channel, settings.long_range
    )
    return held + offers.progress(number, state, count) if state != offers.DONE else held


def take_rollback_cause() -> str:
    """Why the loader has just returned to this firmware; empty if it has not."""
    outcome = update_files.read(update_files.OUTCOME)
    if len(outcome) < 2:
        return ""
    try:
        update_files.write(update_files.OUTCOME, outcome[:1])
    except OSError:
        pass
    return "update undone: " + outcome[1:].decode()

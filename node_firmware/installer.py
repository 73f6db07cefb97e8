"""Turn a whole bundle into a second copy of the firmware and its settings, and hand that to the loader.

The copy that was flashed lies in the root. Updates take turns in two folders, and never touch the one that runs.
"""

import json
import os
import sys
from hashlib import sha256

import machine

from . import loader, offers, settings, trial, update_files
from .bundle import PIECE_BYTES, Bundle, clear, sha256_of, size_of
from .offers import Offer
from .settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The progress of the latest update with a valid tag, which a forged offer cannot change.
_ACCEPTED = "/wsn3d-update/accepted"
_TRIAL_MAIN = "/wsn3d-update/main.trial"
_FIRMWARE_PREFIX = "wsn3d_"
_LOADER = "wsn3d_loader"


def _spare_folder() -> str:
    first, second = update_files.COPIES
    return second if sys.path[0] == first else first


def spare_settings() -> "dict[str, Any]":
    """Of the copy that is ready for a trial, or that has just failed one."""
    return settings.read(_spare_folder())


def _note(number: int, state: int, count: int) -> None:
    update_files.write(trial.PROGRESS, offers.progress(number, state, count))


def note_flash_failure(offer: Offer, error: OSError) -> None:
    """It first gives back the room that it took, which the log needs more."""
    print("cannot store the update:", repr(error))
    try:
        clear(update_files.FOLDER, "node-")
        clear(update_files.FOLDER, "gateway-")
        if offer.recipe_bytes and not trial.current():
            clear(_spare_folder())
            _note(offer.number, offers.FLASH_FAILED, 0)
    except OSError:
        pass


def prepare(own: Settings, offer: Offer, bundle: Bundle) -> bool | None:
    """None if there is nothing to start. Otherwise the spare copy is ready, and this is whether it has new firmware."""
    # During a trial, the spare copy is the one to return to.
    if not offer.recipe_bytes or offer.number <= own.update_number or trial.current():
        return None
    if not bundle.sha256:
        _note(offer.number, offers.RECEIVING, 100 * bundle.held_bytes // max(bundle.size_bytes, 1))
        return None
    accepted, _, trials = offers.parse_progress(update_files.read(_ACCEPTED))
    message = offers.signed_message(offer.number, offer.recipe_at, offer.recipe_bytes, bundle.sha256)
    if offer.number < accepted or own.update_key().tag(message) != offer.tag:
        _note(offer.number, offers.REFUSED, 0)
        return None
    if offer.number > accepted:
        trials = 0
        update_files.write(_ACCEPTED, offers.progress(offer.number, offers.READY, trials))
    elif trials and offers.is_final(update_files.read(update_files.OUTCOME)[0], trials):
        _note(offer.number, offers.ON_TRIAL, trials)  # That is reported as the trial's outcome.
        return None
    has_firmware = _unpack(offer, bundle)
    _note(offer.number, offers.READY, trials)
    return has_firmware


def _unpack(offer: Offer, bundle: Bundle) -> bool:
    running, spare = sys.path[0], _spare_folder()
    with open(bundle.path, "rb") as file:
        file.seek(offer.recipe_at)
        recipe = json.loads(file.read(offer.recipe_bytes))
    clear(spare)
    for name, at, size_bytes in recipe["files"]:
        _copy(bundle.path, at, size_bytes, spare + "/" + name)
    has_firmware = "firmware" in recipe["settings"]
    for folder in () if has_firmware else (running,) if running else ("", update_files.LIBRARY):
        for name in os.listdir(folder or "/"):
            is_firmware = name.startswith(_FIRMWARE_PREFIX) and not name.startswith(_LOADER)
            if is_firmware or (name == "main.py" and folder == running):
                _copy(folder + "/" + name, 0, size_of(folder + "/" + name), spare + "/" + name)
    # The identity, the keys and the channel never travel.
    saved = settings.read(running)
    saved.update(recipe["settings"])
    saved["update"] = offer.number
    update_files.write(spare + "/" + settings.FILE, json.dumps(saved).encode())
    return has_firmware


def _copy(source_path: str, at: int, size_bytes: int, path: str) -> None:
    digest = sha256()
    with open(source_path, "rb") as source, open(path, "wb") as file:
        source.seek(at)
        for left_bytes in range(size_bytes, 0, -PIECE_BYTES):
            piece = source.read(min(left_bytes, PIECE_BYTES))
            digest.update(piece)
            file.write(piece)
    if sha256_of(path) != digest.digest():
        raise OSError("the flash does not hold what was written")


def begin_trial(span_ms: int, longest_watchdog_ms: int, stage: int, spare_resets: int) -> None:
    """The copy that `prepare` made runs after the next deep sleep. Until the last line, nothing has changed."""
    spare, (number, _, trials) = _spare_folder(), offers.parse_progress(update_files.read(_ACCEPTED))
    update_files.write(update_files.OUTCOME, bytes((offers.POWER_LOST,)))  # unless the loader says otherwise
    update_files.write(_ACCEPTED, offers.progress(number, offers.ON_TRIAL, trials + 1))
    _note(number, offers.ON_TRIAL, trials + 1)
    update_files.write(update_files.OLD_MAIN, update_files.read(update_files.MAIN))
    heading = "import sys\nsys.path.insert(0, '%s')\n" % spare
    update_files.write(update_files.NEW_MAIN, heading.encode() + update_files.read(spare + "/main.py"))
    update_files.write(update_files.MEMORY, machine.RTC().memory())
    loader.write_terms(spare, span_ms, longest_watchdog_ms, stage, spare_resets)
    update_files.write(_TRIAL_MAIN, ("from %s import run\nrun()\n" % _LOADER).encode())
    os.rename(_TRIAL_MAIN, update_files.MAIN)

"""Give one board its firmware and identity.

Every refusal comes before the first change to the board. `main.py` is removed first and written last, so a board
whose flashing was cut short rests at its REPL, and never runs half of one firmware and half of another.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from node_firmware import update_files
from sink_controller.errors import InputError, require
from sink_controller.site.chip_check import chip_hint, obstacles, refuse
from sink_controller.site.chips import CHIPS, chip_named
from sink_controller.site.scenario import Scenario
from sink_controller.text import quoted

from .board_records import BoardRecord, add_record, now, read_records
from .bundles import next_number
from .compiling import mpy_version, require_compilable
from .firmware import PREFIX, firmware_digest
from .image import DOWNLOAD, Image, write_image
from .interrupt import find_port, interrupt_board
from .keys import KEY_FILE, UPDATE_KEY_FILE, network_key, update_key
from .provision import board_files
from .repl import Facts, Repl, raw_repl

_MAIN, _SETTINGS = "main.py", "settings.json"
# The first release kept the firmware in a folder. The others hold what updates have brought.
_OUR_FOLDERS = ("node_firmware", *(each.lstrip("/") for each in (update_files.FOLDER, *update_files.COPIES)))
# Long enough for a boot and the three seconds for which the firmware then stays awake.
_BOOT_WINDOW_S = 4.0
# A fresh image formats its file system first.
_FIRST_BOOT_S = 30.0


class TakenBoard(InputError):
    """The board has an identity that flashing would take from it."""


@dataclass(frozen=True)
class Flashing:
    """What holds for every board of a box."""

    scenario: Scenario
    out: Path
    say: Callable[[str], None]
    image: Image | None = None
    force: bool = False
    wait_s: float = 15.0


@dataclass(frozen=True)
class Identity:
    id: str
    key: bytes


def flash(job: Flashing, port: str | None, board_id: str, battery_j: float | None) -> BoardRecord:
    """Flash the board on `port`, or on the only port there is. A sink has no `battery_j`."""
    require("mpremote", "flash", "Flashing")
    _check_scenario(job.scenario, board_id)
    # A folder that has flashed boards must never get a second key.
    has_key = bool(read_records(job.out)) or (job.out / KEY_FILE).exists()
    key = network_key(job.out, create=False) if has_key else None
    if any(record.takes_updates for record in read_records(job.out)) or (job.out / UPDATE_KEY_FILE).exists():
        update_key(job.out)
    # The keys are made only for a board that passes: a mistyped --out must not found a new network.
    files = board_files(job.scenario, board_id, bytes(32), battery_j)
    require_compilable(files)
    port = find_port(port, job.wait_s, job.say)
    if job.image:
        _install_micropython(job, job.image, port, board_id, key)
    # esptool has just reset the board, and another reset could cut its formatting short.
    wait_s = max(job.wait_s, _FIRST_BOOT_S) if job.image else job.wait_s
    with raw_repl(interrupt_board(port, wait_s, job.say, reset=job.image is None)) as repl:
        facts, held = repl.facts(), _identity(repl)
        _check_identity(job, port, held, board_id, key)
        _check_interpreter(job, port, facts, mpy_version(files))
        if job.image is None:  # Otherwise esptool has held the board to the image's chip, which is checked already.
            _check_chip(job, port, board_id, facts.chip)
        key = network_key(job.out, create=True)
        # With today's number, the board refuses every update that was made before.
        files = board_files(job.scenario, board_id, key, battery_j, update_key(job.out, create=True), next_number())
        job.say(f"Writing {quoted(board_id)} to the {facts.chip or 'board'} on {port}.")
        _set_aside(job, repl, files, ours=held is not None)
        _write(repl, files)
    return _record(job, board_id, battery_j is None, facts)


def _check_scenario(scenario: Scenario, board_id: str) -> None:
    # Only this board's pins count, since a fleet may mix chips.
    found = obstacles(scenario, scenario.chip, board_id)
    is_about_pins = found != obstacles(scenario, None, board_id)
    refuse(scenario, found, chip_hint(scenario) if is_about_pins else "")


def _check_chip(job: Flashing, port: str, board_id: str, chip_name: str | None) -> None:
    """The pins of a chip that is not in the table pass unchecked."""
    expected = job.scenario.chip
    if expected and chip_name and chip_name != expected.name:
        job.say(
            f"warning: the board on {port} is an {chip_name}, and the scenario is for the {expected.name}. "
            "Its battery count and its planned life will be off, unless energy.profile has this board's currents."
        )
    refuse(job.scenario, obstacles(job.scenario, CHIPS.get(chip_name or ""), board_id))


def _install_micropython(job: Flashing, image: Image, port: str, board_id: str, key: bytes | None) -> None:
    _check_chip(job, port, board_id, chip_named(image.chip))
    try:
        # A reboot would take the chip's own USB port away just as esptool opens it.
        with raw_repl(interrupt_board(port, min(job.wait_s, _BOOT_WINDOW_S), lambda _text: None), reboot=False) as repl:
            _check_identity(job, port, _identity(repl), board_id, key)
    except TakenBoard:
        raise
    except InputError:
        pass  # A blank or broken board is what an image is for.
    job.say(f"Erasing the board on {port} and writing {image.path.name}. This takes about a minute.")
    write_image(image, port)


def _identity(repl: Repl) -> Identity | None:
    text = repl.read(_SETTINGS)
    try:
        settings = json.loads(text or b"")
        return Identity(str(settings["id"]), bytes.fromhex(settings["key"]))
    except (ValueError, KeyError, TypeError):
        return None


def _check_identity(job: Flashing, port: str, held: Identity | None, board_id: str, key: bytes | None) -> None:
    if held is None or job.force:
        return
    if held.key != key:
        ours = "has a different one" if key else "has no key yet"
        raise TakenBoard(
            f"the board on {port} is {quoted(held.id)} of another network: it holds a key, and {job.out} {ours}. "
            "Give that network's folder as --out, or add --force to move the board to this network."
        )
    if held.id != board_id:
        raise TakenBoard(
            f"the board on {port} is already {quoted(held.id)} of this network. Plug in another board for "
            f"{quoted(board_id)}, or add --force, which leaves {quoted(held.id)} without this board."
        )


def _check_interpreter(job: Flashing, port: str, facts: Facts, needed_mpy: int) -> None:
    has = f"the board on {port} has MicroPython {facts.micropython}"
    cure = f"{DOWNLOAD} (release 1.29) and add --image FILE, which erases the board."
    major, minor, feature = _oldest_micropython(job.scenario)
    if facts.mpy_version != needed_mpy:
        age = "new" if (facts.mpy_version or 0) > needed_mpy else "old"
        raise InputError(f"{has}, which is too {age} to load the firmware's .mpy files (version {needed_mpy}). {cure}")
    if facts.platform in ("linux", "darwin"):
        job.say(f"warning: {port} is MicroPython's unix port. It takes the files, but has no radio to run them with.")
    elif facts.platform != "esp32":
        raise InputError(f"{has} for {quoted(facts.platform)}, and the firmware needs an ESP32. Check --port.")
    elif facts.version[:2] < (major, minor):
        raise InputError(f"{has}, which is too old: {feature} needs {major}.{minor}. {cure}")
    elif not facts.has_espnow:
        raise InputError(f"{has} without the espnow module; an H2 or P4 has none. {cure}")


def _oldest_micropython(scenario: Scenario) -> tuple[int, int, str]:
    """The first release that has all that this board's firmware uses, and what it is that needs it."""
    if scenario.radio.long_range:
        return 1, 27, "radio.long_range"  # WLAN.PROTOCOL_LR and espnow.RATE_LORA_500K
    return 1, 23, "the firmware"  # WLAN.IF_STA


def _set_aside(job: Flashing, repl: Repl, files: Mapping[str, bytes], ours: bool) -> None:
    """Keep the user's own program, but out of the way: a boot.py that sleeps or joins Wi-Fi would stop a node."""
    names = repl.names()
    for name in (_MAIN, "boot.py", _SETTINGS):
        if name not in names or (ours and name in files):
            continue
        content = repl.read(name) or b""
        only_comments = all(line.strip()[:1] in (b"", b"#") for line in content.splitlines())
        if name == "boot.py" and only_comments:
            repl.remove(name)  # MicroPython's own does nothing, and would be read at every wake.
        # A boot.py on one of our boards was put there on purpose.
        elif not (ours or only_comments or content == files.get(name)):
            spare = next(each for n in count(1) if (each := f"{name}.old{n}") not in names)
            repl.rename(name, spare)
            job.say(f"The board's own {name} is kept on it as {spare}.")


def _write(repl: Repl, files: Mapping[str, bytes]) -> None:
    repl.remove(_MAIN)
    # RTC memory survives a software reset, and may hold the schedule of the board's previous identity.
    repl.clear_rtc_memory()
    for name in repl.names():  # Each entry of the root slows every wake.
        if name in _OUR_FOLDERS:
            for path in repl.files_under(name):
                repl.remove(path)
            repl.remove_folder(name)
        elif name.startswith(PREFIX) and name not in files:
            repl.remove(name)
    _renew_library(repl, files)
    for path in sorted(files, key=lambda path: (path == _MAIN, path == _SETTINGS)):
        if not repl.holds(path, files[path]):
            repl.write(path, files[path])


def _renew_library(repl: Repl, files: Mapping[str, bytes]) -> None:
    """Every wake reads each folder's log of changes, so a folder that is to change starts a new one."""
    folder = update_files.LIBRARY.lstrip("/")
    ours = [path for path in repl.files_under(folder) if path.startswith(f"{folder}/{PREFIX}")]
    if not all(path in files and repl.holds(path, files[path]) for path in ours):
        for path in ours:
            repl.remove(path)
        repl.remove_folder(folder)


def _record(job: Flashing, board_id: str, is_sink: bool, facts: Facts) -> BoardRecord:
    record = BoardRecord(
        id=board_id,
        role="sink" if is_sink else "node",
        mac=facts.mac,
        chip=facts.chip,
        micropython=facts.micropython,
        firmware=firmware_digest(),
        flashed=now(),
        takes_updates=True,
    )
    for old in add_record(job.out, record):
        if old.id == board_id:
            job.say(f"warning: this board replaces {old.mac} as {quoted(board_id)}. Keep that one switched off.")
        else:
            job.say(f"warning: {quoted(old.id)} has no board now.")
    return record

"""What goes on a board. `flash` and the emulator both take it from here."""

import json
import os
import secrets
from pathlib import Path

from ..errors import InputError
from ..site import loads, sensors
from ..site.scenario import Scenario
from .firmware import installed_files

KEY_FILE = "network.key"
_KEY_HEADING = "wsn3d-key-1"


def network_key(out: Path, create: bool = False) -> bytes:
    """The key that signs this network's frames, from its folder."""
    path = out / KEY_FILE
    if create and not path.exists():
        _write_key(path)
    try:
        heading, _, digits = path.read_text(encoding="ascii").strip().partition(" ")
        key = bytes.fromhex(digits)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Give the --out folder that `wsn3d flash` was given.") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Run as the user who owns that folder.") from None
    except ValueError:
        heading, key = "", b""
    if heading != _KEY_HEADING or len(key) != 32:
        raise InputError(f"{path} is not a wsn3d key. Restore it from a backup, or remove it and flash every board.")
    return key


def _write_key(path: Path) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w", encoding="ascii") as file:
            file.write(f"{_KEY_HEADING} {secrets.token_hex(32)}\n")
            file.flush()
            os.fsync(file.fileno())
        if path.exists():  # another process was quicker, and may have used its key already
            draft.unlink()
        else:
            draft.rename(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Give another --out.") from None


def board_files(scenario: Scenario, board_id: str, key: bytes, battery_j: float | None) -> dict[str, bytes]:
    """A board's files, by path. A board without a battery is a gateway."""
    energy, board = scenario.energy, scenario.board
    is_node = battery_j is not None
    role = "node" if is_node else "gateway"
    on_mains = board_id in scenario.nodes.mains
    standing_w = 0 if battery_j is None else loads.standing_w(scenario, board_id, battery_j)
    reading_j = loads.reading_j(scenario, board_id) if is_node else 0

    def microwatts(current_ma: float) -> int:
        return round((energy.watts(current_ma) + standing_w) * 1e6)

    def nanojoules(cost_j: float) -> int:
        return round(cost_j * 1e9)

    settings = {
        "v": 1,
        "id": board_id,
        "role": role,
        "key": key.hex(),
        "channel": scenario.radio.channel,
        "long_range": scenario.radio.long_range,
        "led_pin": board.led_pin,
        "sensors": sensors.board_specs(scenario.sensors, board_id) if is_node else [],
        "sense_ms": sensors.awake_ms(scenario.sensors, board_id) if is_node else 0,
        "battery_uj": int((battery_j or 0) * 1e6),
        "battery_pin": board.battery_pin if is_node and not on_mains else None,
        "divider_permille": round(board.battery_divider * 1000),
        "battery_curve": sorted([round(mv), round(percent * 10)] for mv, percent in board.battery_curve),
        "cpu_uw": microwatts(energy.cpu_ma),
        "listen_uw": microwatts(energy.listen_ma),
        "send_uw": microwatts(energy.send_ma),
        "light_sleep_uw": microwatts(energy.light_sleep_ua / 1000),
        "deep_sleep_uw": microwatts(energy.deep_sleep_ua / 1000),
        "boot_ms": round(scenario.wake_ms),
        "radio_start_ms": round(energy.radio_start_ms),
        "sense_nj": nanojoules(energy.sense_j + reading_j),
        "receive_nj": nanojoules(energy.receive_j),
        "send_nj": nanojoules(energy.send_j(scenario.radio.range_m)),
    }
    if on_mains:
        settings["on_mains"] = True
    return {
        **installed_files(role),
        **(sensors.driver_files(scenario.sensors, board_id) if is_node else {}),
        "settings.json": json.dumps(settings, ensure_ascii=False).encode(),
    }

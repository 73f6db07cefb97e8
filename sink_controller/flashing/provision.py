"""What goes on a board. `flash` and the emulator both take it from here."""

import json

from ..site.board_settings import board_settings
from ..site.scenario import Scenario
from .firmware import as_flashed, firmware_digest, installed_files, loader_files
from .keys import board_key


def board_files(
    scenario: Scenario,
    board_id: str,
    key: bytes,
    battery_j: float | None,
    update_key: bytes | None = None,
    update_number: int = 0,
) -> dict[str, bytes]:
    """A board's files, by path. A board without a battery is a gateway.

    It will take the updates after `update_number` that are made with `update_key`; without that key, none.
    """
    role = "gateway" if battery_j is None else "node"
    changeable = board_settings(scenario, board_id, battery_j)
    settings = {
        "v": 1,
        "id": board_id,
        "role": role,
        "key": key.hex(),
        "channel": scenario.radio.channel,
        "long_range": scenario.radio.long_range,
        **changeable.with_digests(firmware_digest()),
    }
    if update_key:
        settings |= {"update_key": board_key(update_key, board_id).hex(), "update": update_number}
    return {
        **as_flashed({**installed_files(role), **loader_files()}),
        **changeable.drivers,
        "settings.json": json.dumps(settings, ensure_ascii=False, separators=(",", ":")).encode(),
    }

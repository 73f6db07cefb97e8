"""The part of a board's settings that an update can change: all but its identity, its keys and its channel."""

import json
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from . import loads, sensors
from .scenario import Scenario

DIGEST_DIGITS = 8  # hexadecimal; as many as a board reports


@dataclass(frozen=True)
class BoardSettings:
    values: dict[str, Any]
    drivers: dict[str, bytes]  # the user's own, by their names on the board

    @property
    def digest(self) -> str:
        sources = {name: source.hex() for name, source in self.drivers.items()}
        return sha256(json.dumps([self.values, sources], sort_keys=True).encode()).hexdigest()[:DIGEST_DIGITS]

    def with_digests(self, firmware_digest: str | None) -> dict[str, Any]:
        """A board reports these two as it was given them. Without the firmware's, it keeps the one that it has."""
        digests = {"digest": self.digest, "firmware": firmware_digest}
        return self.values | {key: int(digest[:DIGEST_DIGITS], 16) for key, digest in digests.items() if digest}


def board_settings(scenario: Scenario, board_id: str, battery_j: float | None) -> BoardSettings:
    """A board without a battery is a gateway."""
    energy, board = scenario.energy, scenario.board
    is_node = battery_j is not None
    on_mains = board_id in scenario.nodes.mains
    standing_w = 0 if battery_j is None else loads.standing_w(scenario, board_id, battery_j)
    reading_j = loads.reading_j(scenario, board_id) if is_node else 0

    def microwatts(current_ma: float) -> int:
        return round((energy.watts(current_ma) + standing_w) * 1e6)

    def nanojoules(cost_j: float) -> int:
        return round(cost_j * 1e9)

    values = {
        "led_pin": board.led_pin,
        "sensors": sensors.board_specs(scenario.sensors, board_id) if is_node else [],
        "sense_ms": sensors.awake_ms(scenario.sensors, board_id, scenario.chip) if is_node else 0,
        "on_mains": on_mains,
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
    return BoardSettings(values, sensors.driver_files(scenario.sensors, board_id) if is_node else {})

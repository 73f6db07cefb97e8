"""What `wsn3d flash` wrote to this board, with what updates have changed since."""

import json
import sys
from binascii import unhexlify

from .frames import Key, address_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FILE = "settings.json"
VERSION = 1


def read(folder: str) -> "dict[str, Any]":
    """Each copy of the firmware has its own settings, beside it."""
    with open(folder + "/" + FILE) as file:
        saved: dict[str, Any] = json.load(file)
    return saved


class Settings:
    def __init__(self) -> None:
        saved = read(sys.path[0])
        if saved["v"] != VERSION:
            raise ValueError("settings of another version")
        self.id: str = saved["id"]
        self.address = address_of(self.id)
        self.is_gateway: bool = saved["role"] == "gateway"
        self.key = Key(unhexlify(saved["key"]))
        self.channel: int = saved["channel"]
        self.long_range: bool = saved["long_range"]
        self.led_pin: int | None = saved["led_pin"]
        self.sensors = saved["sensors"]
        self.sense_ms: int = saved["sense_ms"]

        # Such a node sleeps as the others do: whole rounds of light sleep would widen its subtree's error bounds.
        self.on_mains: bool = saved.get("on_mains", False)
        self.battery_uj: int = saved["battery_uj"]
        self.battery_pin: int | None = saved["battery_pin"]
        self.divider_permille: int = saved["divider_permille"]
        self.battery_curve: list[list[int]] = saved["battery_curve"]  # rising pairs of mV and permille left

        self.cpu_uw: int = saved["cpu_uw"]
        self.listen_uw: int = saved["listen_uw"]
        self.send_uw: int = saved["send_uw"]
        self.light_sleep_uw: int = saved["light_sleep_uw"]
        self.deep_sleep_uw: int = saved["deep_sleep_uw"]
        self.boot_ms: int = saved["boot_ms"]
        self.radio_start_ms: int = saved["radio_start_ms"]
        # The paper's charges for one reading; `send_nj` serves where a schedule names no price.
        self.sense_nj: int = saved["sense_nj"]
        self.receive_nj: int = saved["receive_nj"]
        self.send_nj: int = saved["send_nj"]

        self.update_secret: str = saved.get("update_key", "")
        self.update_number: int = saved.get("update", 0)  # It takes only updates with a higher one.
        self.firmware_digest: int = saved.get("firmware", 0)
        self.digest: int = saved.get("digest", 0)

    def update_key(self) -> Key:
        """This board's own. Whoever has opened another board has the network's key, but not this one."""
        return Key(unhexlify(self.update_secret))

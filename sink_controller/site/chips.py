"""The chips that wsn3d knows. Energy profiles, `check`, `flash` and the emulator all read this one table.

Pins are as in MicroPython's generic image for each chip (machine_pin.h, machine_adc.c and modesp32.h of its ESP32
port). Their other duties are from the GPIO summaries of ESP-IDF and from the datasheets' boot modes.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from .speeds import ESP32_C3_SPEED, ESP32_S3_SPEED, ESP32_SPEED, Speed

ADC_LINEAR_MV = (150.0, 2450.0)  # the first ESP32's, which has the narrowest range
ADC_MAX_MV = 3100  # No chip's ADC reads beyond this.
WIFI_CHANNELS = range(1, 12)  # those of ESP-IDF's default country, which MicroPython never changes


class Strap(NamedTuple):
    """A strapping pin that can keep the firmware from booting. Others matter only for writing an image."""

    forbidden_level: int  # at a reset
    effect: str


_BOOT_MODE = Strap(0, "the chip waits in its boot loader")
_FLASH_VOLTAGE = Strap(1, "the flash gets 1.8 V and the chip does not boot")
_FLASH, _CONSOLE, _USB = "the flash memory", "the serial console", "the USB port"


@dataclass(frozen=True)
class Chip:
    """A board may need further pins for itself, such as those of its PSRAM."""

    name: str  # as esptool and MicroPython give it
    board_name: str  # that of MicroPython's generic image
    speed: Speed
    currents: Mapping[str, float]  # keys of `[energy]`, whose sources are in docs/energy.md
    gpios: frozenset[int]  # those that `machine.Pin` takes
    input_only: frozenset[int]
    adc1: frozenset[int]
    adc2: frozenset[int]  # unusable while the radio is on
    reserved: Mapping[int, str]  # what each belongs to; `machine.Pin` takes some of them all the same
    straps: Mapping[int, Strap]
    rtc_pins: frozenset[int]  # These keep their power in deep sleep, so only they can end it.
    wake_sources: tuple[str, ...]  # from deep sleep; "gpio" wakes every chip from light sleep
    isolates_in_light_sleep: bool  # pins that are not held float then
    ext1_needs_all_low: bool = False  # Elsewhere one low pin wakes the chip, despite the name WAKEUP_ALL_LOW.

    @property
    def key(self) -> str:
        """Its name in a scenario, as a `board.chip` and as an `energy.profile`."""
        return self.name.lower()

    @property
    def machine(self) -> str:
        """What `os.uname().machine` says."""
        return f"{self.board_name} with {self.name}"

    @property
    def outputs(self) -> frozenset[int]:
        """Those that are free to drive."""
        return self.gpios.difference(self.input_only, self.reserved)


_ALL = (
    Chip(
        name="ESP32",
        board_name="Generic ESP32 module",
        speed=ESP32_SPEED,
        currents={"cpu_ma": 40, "listen_ma": 100, "send_ma": 240, "light_sleep_ua": 833, "deep_sleep_ua": 43},
        gpios=frozenset((*range(24), 25, 26, 27, *range(32, 40))),  # Only some packages bring out GPIO 20.
        input_only=frozenset(range(34, 40)),
        adc1=frozenset(range(32, 40)),
        adc2=frozenset((0, 2, 4, 12, 13, 14, 15, 25, 26, 27)),
        reserved=dict.fromkeys(range(6, 12), _FLASH) | dict.fromkeys((1, 3), _CONSOLE),
        straps={0: _BOOT_MODE, 12: _FLASH_VOLTAGE},
        rtc_pins=frozenset((0, 2, 4, 12, 13, 14, 15, 25, 26, 27, *range(32, 40))),
        wake_sources=("ext0", "ext1"),
        isolates_in_light_sleep=False,
        ext1_needs_all_low=True,
    ),
    Chip(
        name="ESP32-C3",
        board_name="ESP32C3 module",
        speed=ESP32_C3_SPEED,
        currents={"cpu_ma": 22, "listen_ma": 84, "send_ma": 335, "light_sleep_ua": 168, "deep_sleep_ua": 43},
        gpios=frozenset((*range(14), 20, 21)),
        input_only=frozenset(),
        adc1=frozenset(range(5)),
        adc2=frozenset(),  # It is unreliable, and its maker's drivers refuse it.
        # GPIO 11 is the flash's supply, unless an eFuse has been burnt.
        reserved=dict.fromkeys(range(11, 18), _FLASH) | dict.fromkeys((18, 19), _USB),
        straps={9: _BOOT_MODE},
        rtc_pins=frozenset(range(6)),
        wake_sources=("gpio",),
        isolates_in_light_sleep=True,
    ),
    Chip(
        name="ESP32-S3",
        board_name="Generic ESP32S3 module",
        speed=ESP32_S3_SPEED,
        currents={"cpu_ma": 40, "listen_ma": 88, "send_ma": 340, "light_sleep_ua": 278, "deep_sleep_ua": 43},
        gpios=frozenset((*range(22), *range(33, 49))),
        input_only=frozenset(),
        adc1=frozenset(range(1, 11)),
        adc2=frozenset(range(11, 21)),
        reserved=dict.fromkeys(range(26, 33), _FLASH) | dict.fromkeys((19, 20), _USB),
        straps={0: _BOOT_MODE, 45: _FLASH_VOLTAGE},
        rtc_pins=frozenset(range(22)),
        wake_sources=("ext0", "ext1"),
        isolates_in_light_sleep=True,
    ),
)
CHIPS = {chip.name: chip for chip in _ALL}
CHIPS_BY_KEY = {chip.key: chip for chip in _ALL}
CHIP_PROFILES = {chip.key: chip.currents for chip in _ALL}
LAST_GPIO = max(max(chip.gpios) for chip in _ALL)


def chip_named(machine: str) -> str | None:
    """The chip in MicroPython's description of a board, such as "ESP32C3 module with ESP32C3"."""
    found = re.search(r"ESP32[-_]?([CSHP]\d+)?", machine.rpartition(" with ")[2].upper())
    return found and ("ESP32-" + found[1] if found[1] else "ESP32")


def emulated_chip(profile: str) -> str:
    """The name of the chip that is emulated under an `energy.profile`. The paper's profile gets the first ESP32."""
    return profile.upper() if profile in CHIP_PROFILES else "ESP32"

"""The chips that wsn3d knows. Energy profiles, the pin check of `flash` and the emulator all read this one table."""

from collections.abc import Mapping
from dataclasses import dataclass

from .speeds import ESP32_C3_SPEED, ESP32_S3_SPEED, ESP32_SPEED, Speed

ADC_LINEAR_MV = (150.0, 2450.0)  # the first ESP32's, which has the narrowest range
ADC_MAX_MV = 3100  # No chip's ADC reads beyond this.


@dataclass(frozen=True)
class Chip:
    """The pins that a scenario may use. A board may need some of them for its own memory or console."""

    name: str  # as esptool and MicroPython give it
    speed: Speed
    outputs: frozenset[int]
    adc1: frozenset[int]
    adc2: frozenset[int]  # unusable while the radio is on
    currents: Mapping[str, float]  # keys of `[energy]`, whose sources are in docs/energy.md

    @property
    def key(self) -> str:
        """Its name in a scenario, as a `board.chip` and as an `energy.profile`."""
        return self.name.lower()


_ALL = (
    Chip(
        name="ESP32",
        speed=ESP32_SPEED,
        outputs=frozenset((0, 2, 4, 5, *range(12, 24), 25, 26, 27, 32, 33)),
        adc1=frozenset(range(32, 40)),
        adc2=frozenset((0, 2, 4, 12, 13, 14, 15, 25, 26, 27)),
        currents={"cpu_ma": 40, "listen_ma": 100, "send_ma": 240, "light_sleep_ua": 833, "deep_sleep_ua": 43},
    ),
    Chip(
        name="ESP32-C3",
        speed=ESP32_C3_SPEED,
        outputs=frozenset((*range(14), 20, 21)),
        adc1=frozenset(range(5)),
        adc2=frozenset(),  # It is unreliable, and its maker's drivers refuse it.
        currents={"cpu_ma": 22, "listen_ma": 84, "send_ma": 335, "light_sleep_ua": 168, "deep_sleep_ua": 43},
    ),
    Chip(
        name="ESP32-S3",
        speed=ESP32_S3_SPEED,
        outputs=frozenset((*range(19), 21, *range(33, 49))),
        adc1=frozenset(range(1, 11)),
        adc2=frozenset(range(11, 19)),
        currents={"cpu_ma": 40, "listen_ma": 88, "send_ma": 340, "light_sleep_ua": 278, "deep_sleep_ua": 43},
    ),
)
CHIPS = {chip.name: chip for chip in _ALL}
CHIPS_BY_KEY = {chip.key: chip for chip in _ALL}
CHIP_PROFILES = {chip.key: chip.currents for chip in _ALL}
LAST_GPIO = max(max(chip.outputs | chip.adc1) for chip in CHIPS.values())


def emulated_chip(profile: str) -> str:
    """The name of the chip that is emulated under an `energy.profile`. The paper's profile gets the first ESP32."""
    return profile.upper() if profile in CHIP_PROFILES else "ESP32"

"""Checks a fleet's options, and looks up those that are names."""

from sink_controller.errors import InputError
from sink_controller.site import limits
from sink_controller.site.chips import CHIPS_BY_KEY, Chip
from sink_controller.site.energy import PROFILES, EnergyProfile

_RUNTIMES = ("cpython", "micropython")
_MAX_PAYLOADS = {1: 250, 2: 1470}  # by ESP-NOW version


def require(holds: bool, message: str) -> None:
    if not holds:
        raise InputError(message)


def check_numbers(range_m: float, loss: float, drift_ppm: float, cpu_scale: float, float_bits: int) -> None:
    require(0 <= loss <= 1, f"loss is {loss}. Give a chance from 0 to 1.")
    require(0 <= drift_ppm <= 500_000, f"drift_ppm is {drift_ppm}. Give 0 to 500000.")
    require(range_m >= 0, f"range_m is {range_m}. Give 0 or more.")
    require(float_bits in (32, 64), f"float_bits is {float_bits!r}. Give 32 or 64.")
    least, most = limits.LEAST_CPU_SCALE, limits.MAX_CPU_SCALE
    require(least <= cpu_scale <= most, f"cpu_scale is {cpu_scale}. Give {least} to {most}.")


def check_runtime(runtime: str, heap_bytes: int | None) -> None:
    require(runtime in _RUNTIMES, f"there is no runtime {runtime!r}. Give {' or '.join(_RUNTIMES)}.")
    require(heap_bytes is None or runtime != "cpython", "heap_bytes needs runtime='micropython'.")


def max_payload_bytes(espnow_version: int) -> int:
    require(espnow_version in _MAX_PAYLOADS, f"espnow_version is {espnow_version}. Give 1 or 2.")
    return _MAX_PAYLOADS[espnow_version]


def named_chip(chip: str | None) -> Chip | None:
    named = None if chip is None else CHIPS_BY_KEY.get(str(chip).lower())
    require(chip is None or bool(named), f"there is no chip {chip!r}. Give one of {', '.join(CHIPS_BY_KEY)}.")
    return named


def energy_profile(profile: str | EnergyProfile | None, chip: Chip | None) -> EnergyProfile:
    if profile is None:
        profile = chip.key if chip else "esp32"
    if not isinstance(profile, str):
        return profile
    require(profile in PROFILES, f"there is no profile {profile!r}. Give one of {', '.join(PROFILES)}.")
    return EnergyProfile.model_validate({"profile": profile})

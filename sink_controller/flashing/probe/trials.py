"""From the lines that the witness prints to what they say of the sleeper."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, median
from typing import Any

from node_firmware.probe.messages import LINE_MARK, SLEEP_MS
from sink_controller.errors import InputError

Trial = dict[str, Any]  # "trial" names it; node_firmware/probe/witness.py has the other keys

_SLEEP_US = SLEEP_MS * 1000
_LONGEST_BOOT_US = 30_000_000


def parse_line(line: str) -> Trial | None:
    """None for anything else on the serial line, such as a driver's messages."""
    try:
        trial = json.loads(line.partition(LINE_MARK)[2])
    except ValueError:
        return None
    return trial if isinstance(trial, dict) and "trial" in trial else None


@dataclass(frozen=True)
class Sleep:
    sleeps: int
    rate_ppm: int  # positive when the timer is fast, and so wakes the board early
    noise_ppm: int | None  # the standard deviation of one sleep's rate
    radio_start_ms: float  # after it


@dataclass(frozen=True)
class Acks:
    sent: int
    answered: int
    median_ms: float | None
    p95_ms: float | None


@dataclass(frozen=True)
class Measured:
    """None is what a failure left unmeasured."""

    machine: str
    cpu_mhz: int
    work_ms: float | None
    boot_ms: float | None
    light: Sleep | None
    deep: Sleep | None
    acks: Acks | None


def named(trials: Sequence[Trial], name: str) -> list[Trial]:
    return [trial for trial in trials if trial["trial"] == name]


def kept_time(trial: Trial) -> bool:
    """Whether the system clock ran on through that sleep. One that stood still or restarted has lost all of it."""
    return bool(abs(trial["gain_us"]) < _SLEEP_US // 2)


def measured(trials: Sequence[Trial]) -> Measured:
    if not (about := named(trials, "about")):
        raise InputError(
            "the two boards did not hear each other. Put them within a few metres, fit their antennas, and use "
            "USB ports and cables that can give a radio its current."
        )
    light, deep = (
        [each for each in named(trials, kind) if each["works"] and kept_time(each)] for kind in ("light", "deep")
    )
    acks = named(trials, "acks")
    return Measured(
        machine=about[0]["machine"],
        cpu_mhz=about[0]["cpu_hz"] // 1_000_000,
        work_ms=_median_ms([each["work_us"] for each in named(trials, "work")]),
        boot_ms=_median_ms([each["boot_us"] for each in deep if 0 < (each["boot_us"] or 0) < _LONGEST_BOOT_US]),
        light=_sleep(light),
        deep=_sleep(deep),
        acks=_acks(acks[0]) if acks else None,
    )


def _median_ms(times_us: Sequence[int]) -> float | None:
    return round(median(times_us) / 1000, 1) if times_us else None


def _sleep(trials: Sequence[Trial]) -> Sleep | None:
    if not trials:
        return None
    rates_ppm = [1e6 * each["gain_us"] / (_SLEEP_US - each["gain_us"]) for each in trials]
    # Differences between neighbours leave out a slow change of the rate, such as that of a board warming up.
    squares = [(after - before) ** 2 for before, after in pairwise(rates_ppm)]
    return Sleep(
        sleeps=len(trials),
        rate_ppm=round(fmean(rates_ppm)),
        noise_ppm=round((fmean(squares) / 2) ** 0.5) if squares else None,
        radio_start_ms=round(fmean(each["radio_start_us"] for each in trials) / 1000, 1),
    )


def _acks(trial: Trial) -> Acks:
    trips_us = sorted(trial["trips_us"])
    p95_ms = round(trips_us[len(trips_us) * 95 // 100] / 1000, 1) if trips_us else None
    return Acks(trial["sent"], len(trips_us), _median_ms(trips_us), p95_ms)

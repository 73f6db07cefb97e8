"""The scenario lines that make an emulated board like the measured one, and where no lines can."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sink_controller.site import limits
from sink_controller.site.chips import CHIPS, Chip, chip_named
from sink_controller.site.speeds import ESP32_SPEED
from sink_controller.site.tables import EmulatorTable

from .trials import Measured, Trial, named

# The probe's workload takes as long as this many pystones on an emulated chip, which is what `cpu_scale` 1 means.
WORK_PYSTONES = 160.6

_TESTED_CPU_SCALES = (0.5, 3)
_STOCK_CPU_MHZ = 160
_LEAST_ANSWERED_SHARE = 0.95
# A trip takes two ticks at most, besides these.
_TRIP_AIR_MS, _TRIP_CODE_MS = 4.5, 1.5

Tables = dict[str, dict[str, str | float]]


@dataclass(frozen=True)
class Model:
    """The emulator's figures. It is a layer above this one, so they are passed in."""

    calibration_ppm: float
    light_sleep_share: float
    tick_ms: float


def scenario_tables(board: Measured, model: Model) -> Tables:
    chip, scale, drift_ppm = _chip(board), cpu_scale(board), _drift_ppm(board, model)
    starts_ms = [sleep.radio_start_ms for sleep in (board.light, board.deep) if sleep]
    tables: dict[str, dict[str, str | float | None]] = {
        "board": {"chip": chip.key if chip else None},
        "energy": {
            "profile": chip.key if chip else None,
            "boot_ms": None if board.boot_ms is None else round(board.boot_ms),
            # The emulator adds the wait for the next tick itself, which is half a tick on average.
            "radio_start_ms": max(0, round(max(starts_ms) - model.tick_ms / 2)) if starts_ms else None,
        },
        "emulator": {
            "cpu_scale": None if scale is None else min(max(scale, limits.LEAST_CPU_SCALE), limits.MAX_CPU_SCALE),
            "drift_ppm": None if drift_ppm is None else min(drift_ppm, _most_drift_ppm()),
        },
    }
    known = {name: {key: value for key, value in table.items() if value is not None} for name, table in tables.items()}
    return {name: table for name, table in known.items() if table}


def cpu_scale(board: Measured) -> float | None:
    chip = _chip(board)
    reference_ms = 1000 * WORK_PYSTONES / (chip.speed if chip else ESP32_SPEED).pystones_per_s
    return None if board.work_ms is None else round(board.work_ms / reference_ms, 2)


def _chip(board: Measured) -> Chip | None:
    return CHIPS.get(chip_named(board.machine) or "")


def _drift_ppm(board: Measured, model: Model) -> int | None:
    """The least with which the emulator can draw such a board, to the next hundred."""
    needed_ppm: list[float] = [abs(sleep.rate_ppm) for sleep in [board.deep or board.light] if sleep]
    if board.light and board.deep:
        needed_ppm.append(abs(board.light.rate_ppm - board.deep.rate_ppm) / model.light_sleep_share)
    return 100 * math.ceil(max(needed_ppm) / 100) if needed_ppm else None


def _most_drift_ppm() -> int:
    return int(EmulatorTable.model_json_schema()["properties"]["drift_ppm"]["maximum"])


def outside_model(board: Measured, trials: Sequence[Trial], model: Model) -> list[str]:
    found = [*_processor(board), *_clocks(board, model), *_radio(board, model)]
    silent_in = [each["during"] for each in named(trials, "silence")]
    if "watchdog asleep" in silent_in or any(each["restarted"] for each in named(trials, "watchdog asleep")):
        found.append("A light sleep that outlasts the watchdog's timeout does not end well. In the emulator it does.")
    return found


def _processor(board: Measured) -> Iterator[str]:
    if _chip(board) is None:
        yield (
            f"The emulator has no {chip_named(board.machine) or 'such chip'}. Name the nearest in board.chip, "
            "and give this board's currents in [energy]."
        )
    if board.cpu_mhz != _STOCK_CPU_MHZ:
        yield f"It runs at {board.cpu_mhz} MHz, and the profile's currents are for {_STOCK_CPU_MHZ}. Set energy.cpu_ma."
    least, most = _TESTED_CPU_SCALES
    if (scale := cpu_scale(board)) is not None and not least <= scale <= most:
        yield f"Its cpu_scale is {scale:g}, and the firmware is tested only from {least:g} to {most:g}."


def _clocks(board: Measured, model: Model) -> Iterator[str]:
    for kind, sleep in ("light", board.light), ("deep", board.deep):
        # The model's error is triangular, so its standard deviation is well under half of this limit.
        if sleep and sleep.noise_ppm and sleep.noise_ppm > model.calibration_ppm:
            yield (
                f"Its {kind} sleeps vary by {sleep.noise_ppm:,} ppm from one to the next, and an emulated one is never "
                f"more than {model.calibration_ppm:g} ppm off its rate. Real nodes will miss each other more often."
            )
    if (drift_ppm := _drift_ppm(board, model) or 0) > _most_drift_ppm():
        yield f"Its sleep timer needs a drift_ppm of {drift_ppm:,}, and a scenario takes {_most_drift_ppm():,} at most."


def _radio(board: Measured, model: Model) -> Iterator[str]:
    if board.light and board.deep and abs(board.light.radio_start_ms - board.deep.radio_start_ms) > model.tick_ms:
        yield (
            f"Its radio starts in {board.light.radio_start_ms:.0f} ms after light sleep, and in "
            f"{board.deep.radio_start_ms:.0f} ms after deep sleep. The emulator has one time, and is given the longer."
        )
    if (acks := board.acks) is None:
        return
    if acks.answered < _LEAST_ANSWERED_SHARE * acks.sent:
        loss = 1 - math.sqrt(acks.answered / acks.sent)
        yield (
            f"Only {acks.answered} of {acks.sent} frames were acknowledged. Look for Wi-Fi traffic or a weak supply; "
            f"if the field is like this, set emulator.loss to {loss:.2f}."
        )
    longest_ms = 2 * model.tick_ms + _TRIP_AIR_MS + _TRIP_CODE_MS * (cpu_scale(board) or 1)
    if acks.p95_ms and acks.p95_ms > longest_ms:
        yield (
            f"One ack in twenty takes {acks.p95_ms:.0f} ms or more, and on a quiet emulated channel none takes over "
            f"{longest_ms:.0f}. Real nodes will listen for longer, and repeat more frames."
        )

"""Wire an emulated fleet as its scenario describes: a device for each sensor, and the battery's divider.

The values are invented weather, a daily swing that differs a little from node to node. One seed repeats them.
"""

import math
from collections.abc import Callable
from functools import partial
from random import Random

from emulator.board.board import Board
from emulator.board.devices import DHT22, DS18B20, AnalogSensor, BatteryDivider, Device
from emulator.board.pins import Pins
from emulator.fleet import Fleet
from sink_controller.site import chip_check
from sink_controller.site.chips import ADC_LINEAR_MV
from sink_controller.site.scenario import Scenario
from sink_controller.site.sensors import SensorTable, sensors_of

from ..days import DAY_S

_WARMEST_S = 15 * 3600  # UTC

# Takes a mean and a swing, and gives a value as a function of virtual seconds.
_Daily = Callable[[float, float], Callable[[float], float]]

# By driver: makes its device from a pin and a power pin. Any other driver gets a voltage on its pin.
_DEVICES: dict[str, Callable[[int, int | None, _Daily], Device]] = {
    "ds18b20": lambda pin, power, daily: DS18B20(pin, daily(12, 4), power_pin=power),
    "dht22": lambda pin, power, daily: DHT22(pin, daily(14, 6), daily(68, -18), power_pin=power, warm_up_ms=1000),
}


def wire_devices(
    fleet: Fleet, scenario: Scenario, uses_channel: bool = True, on_measure: Callable[[str], None] = lambda _: None
) -> None:
    """Call it before the fleet first runs. Gateways get nothing. Only our own firmware uses `radio.channel`.

    `on_measure` gets a node's id whenever the node reads one of its sensors.
    """
    pins = next(iter(fleet)).pins  # A fleet's boards share one chip.
    _require_emulable(scenario, pins, uses_channel)
    sinks, table = {sink.id for sink in scenario.sinks}, scenario.board
    for board in fleet:
        if board.id in sinks:
            continue
        note = partial(on_measure, board.id)
        board.pins.on_read_adc = partial(_note_adc, note, table.battery_pin)
        for sensor in sensors_of(scenario.sensors, board.id):
            if device := _device(scenario, board, sensor, note):
                board.attach(device)
            if sensor.current_ma:
                board.add_load(sensor.current_ma, sensor.power_pin)
        if table.battery_pin is not None:
            board.attach(BatteryDivider(table.battery_pin, table.battery_curve, table.battery_divider))


def _note_adc(on_measure: Callable[[], None], battery_pin: int | None, pin: int) -> None:
    if pin != battery_pin:
        on_measure()


def _require_emulable(scenario: Scenario, pins: Pins, uses_channel: bool) -> None:
    def stoppers(found: list[chip_check.Obstacle]) -> list[chip_check.Obstacle]:
        return [each for each in found if chip_check.stops_emulation(scenario, each, pins.is_named)]

    of_channel = stoppers(chip_check.channel_obstacles(scenario)) if uses_channel else []
    of_wiring = stoppers(chip_check.wiring_obstacles(scenario, pins.chip))
    chip_check.refuse(scenario, of_channel + of_wiring, chip_check.chip_hint(scenario) if of_wiring else "")


def _device(scenario: Scenario, board: Board, sensor: SensorTable, on_measure: Callable[[], None]) -> Device | None:
    if sensor.pin is None:
        return None  # The emulator gives an unwired ADC pin a wave of its own.
    stream, start = Random(f"{scenario.seed}/sensor/{board.id}/{sensor.name}"), scenario.emulator.start
    peak_s = _WARMEST_S - (start.hour * 3600 + start.minute * 60) + stream.uniform(-1800, 1800)

    def daily(mean: float, swing: float) -> Callable[[float], float]:
        mean += stream.uniform(-0.3, 0.3) * swing

        def value(seconds: float) -> float:
            if sensor.kind in _DEVICES:
                on_measure()
            return mean + swing * math.cos(math.tau * (seconds - peak_s) / DAY_S)

        return value

    if sensor.kind in _DEVICES:
        return _DEVICES[sensor.kind](sensor.pin, sensor.power_pin, daily)
    low_mv, high_mv = ADC_LINEAR_MV
    if sensor.kind == "adc" and sensor.calibration:
        low_mv, high_mv = sensor.calibration[0][0], sensor.calibration[-1][0]
    volts = daily((low_mv + high_mv) / 2000, (high_mv - low_mv) / 5000)
    return AnalogSensor(sensor.pin, volts, power_pin=sensor.power_pin, warm_up_ms=sensor.wait_ms)

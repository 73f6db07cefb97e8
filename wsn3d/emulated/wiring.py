"""Wire an emulated fleet as its scenario describes: a device for each sensor, and the battery's divider.

The values are invented weather, a daily swing that differs a little from node to node. One seed repeats them.
"""

import math
from collections.abc import Callable, Collection
from functools import partial
from random import Random

from emulator.board.board import Board
from emulator.board.devices import AnalogSensor, BatteryDivider, Device, I2CDevice, Wiring
from emulator.board.pins import Pins, Signal
from emulator.fleet import Fleet
from sink_controller.site import chip_check
from sink_controller.site.chips import ADC_LINEAR_MV
from sink_controller.site.scenario import Scenario
from sink_controller.site.sensors import SensorTable, sensors_of

from ..days import DAY_S
from .fakes import Fakes

_WARMEST_S = 15 * 3600  # UTC


def wire_devices(
    fleet: Fleet,
    scenario: Scenario,
    uses_channel: bool = True,
    on_measure: Callable[[str], None] = lambda _: None,
    only: Collection[str] | None = None,
) -> None:
    """Gateways get nothing. Only our own firmware uses `radio.channel`.

    `on_measure` gets a node's id whenever the node reads one of its sensors. With `only`, those nodes are wired anew.
    """
    pins = next(iter(fleet)).pins  # A fleet's boards share one chip.
    _require_emulable(scenario, pins, uses_channel)
    sinks, table = {sink.id for sink in scenario.sinks}, scenario.board
    fakes = Fakes()
    for board in fleet:
        if board.id in sinks or (only is not None and board.id not in only):
            continue
        if only:
            board.detach_all()
        note = partial(on_measure, board.id)
        board.pins.on_read_adc = partial(_note_adc, note, table.battery_pin)
        board.buses.on_use = note
        for sensor in sensors_of(scenario.sensors, board.id):
            for device in _devices(scenario, board.id, sensor, fakes):
                _attach(board, device)
            if sensor.current_ma:
                board.add_load(sensor.current_ma, sensor.power_pin)
        if table.battery_pin is not None:
            board.attach(BatteryDivider(table.battery_pin, table.battery_curve, table.battery_divider))


def _attach(board: Board, device: Device) -> None:
    """Voltages with different power pins may share a pin, which then shows the one that is on."""
    if not isinstance(device, AnalogSensor):
        board.attach(device)
        return
    others = [each for each in board.buses.devices if isinstance(each, AnalogSensor) and each.pin == device.pin]
    earlier = board.adc.get(device.pin)
    board.attach(device)
    own = board.adc[device.pin]
    if callable(own) and callable(earlier) and any(each.power_pin != device.power_pin for each in others):
        is_switched = device.power_pin is not None
        first, second = (own, earlier) if is_switched else (earlier, own)
        board.adc[device.pin] = lambda seconds: first(seconds) or second(seconds)


def _note_adc(on_measure: Callable[[], None], battery_pin: int | None, pin: int) -> None:
    if pin != battery_pin:
        on_measure()


def _require_emulable(scenario: Scenario, pins: Pins, uses_channel: bool) -> None:
    def stoppers(found: list[chip_check.Obstacle]) -> list[chip_check.Obstacle]:
        return [each for each in found if chip_check.stops_emulation(scenario, each, pins.is_named)]

    of_channel = stoppers(chip_check.channel_obstacles(scenario)) if uses_channel else []
    of_wiring = stoppers(chip_check.wiring_obstacles(scenario, pins.chip))
    chip_check.refuse(scenario, of_channel + of_wiring, chip_check.chip_hint(scenario) if of_wiring else "")


def _devices(scenario: Scenario, node_id: str, sensor: SensorTable, fakes: Fakes) -> list[Device]:
    stream, start = Random(f"{scenario.seed}/sensor/{node_id}/{sensor.name}"), scenario.emulator.start
    peak_s = _WARMEST_S - (start.hour * 3600 + start.minute * 60) + stream.uniform(-1800, 1800)

    def daily(mean: float, swing: float) -> Signal:
        mean += stream.uniform(-0.3, 0.3) * swing
        return lambda seconds: mean + swing * math.cos(math.tau * (seconds - peak_s) / DAY_S)

    probes = {name: sensor.roms.get(name) for name in sensor.probes}
    wiring = Wiring(node_id, sensor.pin, sensor.bus_address, sensor.power_pin, sensor.settings, probes, daily)
    devices = fakes.make(sensor, wiring)
    if devices is None:
        return _voltage(sensor, wiring)
    for device in devices:
        if device.power_pin is None:
            device.power_pin = sensor.power_pin
        if isinstance(device, I2CDevice) and device.sda is device.scl is None:
            device.sda, device.scl = sensor.sda, sensor.scl
    return devices


def _voltage(sensor: SensorTable, wiring: Wiring) -> list[Device]:
    if sensor.pin is None:
        return []  # The emulator gives an unwired ADC pin a wave of its own.
    low_mv, high_mv = (sensor.kind == "adc" and sensor.raw_range(wiring.node)) or ADC_LINEAR_MV
    volts = wiring.daily((low_mv + high_mv) / 2000, (high_mv - low_mv) / 5000)
    return [AnalogSensor(sensor.pin, volts, power_pin=sensor.power_pin, warm_up_ms=sensor.wait_ms)]

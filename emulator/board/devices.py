"""Things to wire to a board with `board.attach(...)`. Subclass the bus devices to act out your own parts.

The parts that have a built-in driver are in `sensors/`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

from ..battery import Battery
from .cpu import Cpu
from .pins import Pins, Signal


class _Buses(Protocol):
    devices: "list[Device]"

    def uart_feed(self, uart: int, data: bytes) -> None: ...


class Host(Protocol):
    """What a device needs of the board that it is attached to."""

    id: str
    battery: Battery
    cpu: Cpu
    pins: Pins
    adc: dict[int, Signal]

    @property
    def buses(self) -> _Buses: ...

    @property
    def now_us(self) -> int: ...


@dataclass(frozen=True)
class Wiring:
    """A `[[sensors]]` entry on one node, as the function `fake` that makes its devices gets it."""

    node: str
    pin: int | None
    address: int | None
    power_pin: int | None
    settings: Mapping[str, Any]
    probes: Mapping[str, str | None]  # by name: its ROM code, if the entry gives one
    # Takes a mean and a swing, and gives a signal that peaks in the afternoon. It differs a little from node to node.
    daily: Callable[[float, float], Signal]


class Device:
    """With a `power_pin`, a device answers once that pin has been high for `warm_up_ms`."""

    board: Host
    present = True  # set it to False to unplug the device

    def __init__(self, *, power_pin: int | None = None, warm_up_ms: float = 0) -> None:
        self.power_pin = power_pin
        self.warm_up_ms = warm_up_ms

    def attached(self) -> None:
        """Called once `board` is set."""

    @property
    def powered_since_us(self) -> int:
        return 0 if self.power_pin is None else self.board.pins.changed_at.get(self.power_pin, 0)

    @property
    def answers(self) -> bool:
        if self.power_pin is None or not self.present:
            return self.present
        warm = self.board.now_us - self.powered_since_us >= self.warm_up_ms * 1000
        return warm and bool(self.board.pins[self.power_pin])

    def sample(self, signal: Signal) -> float:
        return signal(self.board.now_us / 1e6) if callable(signal) else signal


class I2CDevice(Device):
    """By default a file of 256 registers: a write sets the register pointer and stores the rest, a read goes on.

    With `sda` and `scl` it answers only on those pins. `write` and `read` may raise OSError, as a NACK does.
    """

    hangs = False  # set it to True, and the next transfer to its address never returns

    def __init__(
        self,
        address: int,
        registers: Mapping[int, bytes] | None = None,
        *,
        sda: int | None = None,
        scl: int | None = None,
        power_pin: int | None = None,
        warm_up_ms: float = 0,
    ) -> None:
        super().__init__(power_pin=power_pin, warm_up_ms=warm_up_ms)
        self.address = address
        self.sda, self.scl = sda, scl
        self.registers = bytearray(256)
        self._pointer = 0
        for register, data in (registers or {}).items():
            self.registers[register : register + len(data)] = data

    def write(self, data: bytes) -> None:
        if data:
            self._pointer = data[0]
        for byte in data[1:]:
            self.registers[self._pointer] = byte
            self._pointer = (self._pointer + 1) % 256

    def read(self, count: int) -> bytes:
        start, self._pointer = self._pointer, (self._pointer + count) % 256
        return bytes(self.registers[(start + offset) % 256] for offset in range(count))


class SPIDevice(Device):
    """Takes part in transfers while `cs_pin` is low, or always if it has none. By default it echoes."""

    def __init__(self, cs_pin: int | None = None, *, power_pin: int | None = None) -> None:
        super().__init__(power_pin=power_pin)
        self.cs_pin = cs_pin

    @property
    def selected(self) -> bool:
        return self.answers and (self.cs_pin is None or not self.board.pins[self.cs_pin])

    def transfer(self, data: bytes) -> bytes:
        return data


class UARTDevice(Device):
    """The far end of `machine.UART(uart)`. By default it keeps the last 64 kB that it was sent, in `heard`."""

    def __init__(self, uart: int, *, power_pin: int | None = None) -> None:
        super().__init__(power_pin=power_pin)
        self.uart = uart
        self.heard = b""

    def received(self, data: bytes) -> None:
        self.heard = (self.heard + data)[-(1 << 16) :]

    def send(self, data: bytes) -> None:
        self.board.buses.uart_feed(self.uart, bytes(data))


class Sensor(Device):
    """A sensor on one data pin."""

    hangs = False  # set it to True, and the next call that touches the sensor never returns

    def __init__(self, pin: int, *, power_pin: int | None = None, warm_up_ms: float = 0) -> None:
        super().__init__(power_pin=power_pin, warm_up_ms=warm_up_ms)
        self.pin = pin


class AnalogSensor(Sensor):
    """A voltage on an ADC pin, and 0 V while the sensor is unplugged, unpowered or cold."""

    def __init__(self, pin: int, volts: Signal, *, power_pin: int | None = None, warm_up_ms: float = 0) -> None:
        super().__init__(pin, power_pin=power_pin, warm_up_ms=warm_up_ms)
        self.volts = volts

    def attached(self) -> None:
        self.board.adc[self.pin] = self._output

    def _output(self, _: float) -> float:
        if self.hangs:
            self.board.cpu.stall_us(None)
        return self.sample(self.volts) if self.answers else 0.0


class BatteryDivider(AnalogSensor):
    """The cell's voltage over `ratio`. `curve` holds points of (cell mV, percent left); mains power reads as full."""

    def __init__(self, pin: int, curve: Sequence[Sequence[float]], ratio: float = 2) -> None:
        super().__init__(pin, lambda _: self.cell_mv / 1000 / ratio)
        self._points = sorted((percent, millivolts) for millivolts, percent in curve)

    @property
    def cell_mv(self) -> float:
        battery = self.board.battery
        percent = 100.0 if battery.capacity_j == float("inf") else 100 * battery.remaining_j / battery.capacity_j
        for (low, low_mv), (high, high_mv) in pairwise(self._points):
            if low < percent <= high:
                return low_mv + (high_mv - low_mv) * (percent - low) / (high - low)
        return self._points[0 if percent <= self._points[0][0] else -1][1]

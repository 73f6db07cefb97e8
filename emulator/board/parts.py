"""The parts of one board. Each is given the parts that it uses, and none knows the board."""

from dataclasses import dataclass

from ..battery import Battery
from .buses import Buses
from .clock import Clock
from .cpu import Cpu
from .flash import Flash
from .pins import Pins
from .radio import Radio
from .serial import Serial


@dataclass(frozen=True, slots=True)
class Parts:
    battery: Battery
    cpu: Cpu
    clock: Clock
    radio: Radio
    serial: Serial
    flash: Flash
    pins: Pins
    buses: Buses

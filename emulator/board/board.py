"""A board as a test sees it: `fleet[id]`."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from random import Random
from types import TracebackType
from typing import TYPE_CHECKING, TypeVar

from sink_controller.errors import InputError
from sink_controller.site.chips import CHIPS, Chip, emulated_chip
from sink_controller.site.energy import BROWN_OUT_SHARE, EnergyProfile

from ..battery import LISTEN, OFF, SEND, STATES, Battery
from ..channel import Channel
from . import costs
from .buses import Buses
from .clock import ChipOscillator, Clock, Oscillator, TimedClock
from .cpu import Cpu
from .devices import Device
from .flash import Flash
from .parts import Parts
from .peripherals import Peripherals
from .pins import Pins
from .radio import Radio
from .serial import Serial
from .system import WATCHDOG, System
from .timed_flash import TimedFlash

if TYPE_CHECKING:
    from ..wifi.hotspot import Hotspot
    from .sockets import Sockets
    from .tls import Tls
    from .wlan import Wlan

_Device = TypeVar("_Device", bound=Device)


class FirmwareCrash(Exception):
    """An exception that the firmware did not catch."""

    def __init__(self, board: str, time_us: int, traceback: str) -> None:
        super().__init__(board, time_us, traceback)
        self.board, self.time_us, self.traceback = board, time_us, traceback

    def __str__(self) -> str:
        return f"board {self.board} crashed at {self.time_us / 1e6:.6f} s\n{self.traceback.rstrip()}"


@dataclass(frozen=True)
class World:
    """What the boards of one fleet share."""

    air: Channel
    profile: EnergyProfile
    chip: Chip | None  # Only a named chip is as slow and as strict as a real one.
    cpu_scale: float
    drift_ppm: float
    max_payload: int
    float_bits: int
    events: deque[tuple[int, str, str]]  # time, board, what happened
    on_crash: Callable[[FirmwareCrash], None]
    hotspots: "list[Hotspot]" = field(default_factory=list)


class Board:
    def __init__(self, board_id: str, mac: bytes, files: dict[str, bytes], battery_j: float, world: World) -> None:
        kernel, seed, profile = world.air.kernel, world.air.seed, world.profile
        self.id = board_id
        self.float_bits = world.float_bits
        self._world = world
        self._kernel = kernel
        self.flat_at_us: int | None = None
        self.peak_heap_bytes: int | None = None  # known under the micropython runtime, with a heap cap
        self.power_trace: deque[tuple[int, str]] = deque(maxlen=world.events.maxlen)  # see Fleet.trace_power
        self.crash_frames: TracebackType | None = None  # The cpython runtime leaves them here for `crashed`.
        self.browns_out = False  # While this is set, the radio's current resets the board.
        self.speed = speed = world.chip and world.chip.speed  # None where code takes no time
        # A boot time that the user measured stands in place of the model's, loading included.
        self.has_measured_boot = profile.has_measured_boot
        kind = ChipOscillator if speed else Oscillator
        oscillator = kind(world.drift_ppm, Random(f"{seed}/clock/{board_id}")) if world.drift_ppm or speed else None
        self.battery = Battery(kernel, profile, battery_j, self._go_flat)
        self.cpu = Cpu(
            kernel,
            lambda: self.system.restart(WATCHDOG),
            self.log,
            costs.step_ns(speed) if speed else 0,
            world.cpu_scale,
        )
        self.clock = (TimedClock if speed else Clock)(kernel, self.cpu, oscillator)
        start_us = round(profile.radio_start_ms * 1000)
        self.radio = Radio(
            board_id, mac, world.air, self.battery, self.cpu, self.clock, start_us, world.max_payload, self._load_supply
        )
        self.serial = Serial(kernel, self.cpu)
        self.flash = TimedFlash(files, self.cpu, speed) if speed else Flash(files)
        chip = world.chip or CHIPS[emulated_chip(profile.profile)]
        self.pins = Pins(
            chip,
            bool(world.chip),
            self.cpu,
            self.radio,
            f"{seed}/adc/{board_id}",
            lambda: self.system.pin_changed(),
            self.log,
        )
        self.buses = Buses(self.cpu)
        self.peripherals = Peripherals(self.cpu, self.pins, self.buses.devices, self.attach)
        self._loads: list[tuple[float, int | None]] = []  # mA, and the power pin
        parts = Parts(self.battery, self.cpu, self.clock, self.radio, self.serial, self.flash, self.pins, self.buses)
        entropy = Random(f"{seed}/board/{board_id}")
        is_modelled = speed and not self.has_measured_boot
        boot_us = costs.BARE_BOOT_US * world.cpu_scale if is_modelled else profile.boot_ms * 1000
        self.system: System = System(parts, round(boot_us), entropy, self.log, self.crashed)
        self.factory_macs = self.radio.factory_macs
        self.files = self.flash.files
        self.adc = self.pins.volts  # by pin: volts, or a function of virtual seconds that gives them

    def __repr__(self) -> str:
        return f"<board {self.id}: {self.state}>"

    def log(self, what: str) -> None:
        self._world.events.append((self._kernel.now, self.id, what))

    def crashed(self, traceback: str) -> None:
        self.log("crashes: " + traceback.rstrip().rpartition("\n")[2])
        self.serial.record(traceback.replace("\n", "\r\n").encode())
        frames, self.crash_frames = self.crash_frames, None
        self._world.on_crash(FirmwareCrash(self.id, self._kernel.now, traceback).with_traceback(frames))

    # Most firmware never uses these parts, so they are loaded and made at their first use.

    @cached_property
    def wlan(self) -> "Wlan":
        from .wlan import Wlan

        hostname = "mpy-" + self.pins.chip.key.replace("-", "")
        return Wlan(self.radio, self.cpu, self._world.hotspots, hostname, lambda: self.sockets, self.log)

    @cached_property
    def sockets(self) -> "Sockets":
        from .sockets import Sockets

        self.system.sockets = Sockets(self.cpu, self.wlan, self.log)
        return self.system.sockets

    @cached_property
    def tls(self) -> "Tls":
        from .tls import Tls

        return Tls(self.sockets, self.clock)

    # Power

    def power_on(self) -> None:
        """Boot, unless the board is on already or its battery is flat."""
        if self.battery.state == OFF and self.flat_at_us is None:
            self.system.power_on()

    def power_off(self) -> None:
        if self.battery.state != OFF:
            self.log("loses power")
            self.system.power_off()

    def kill(self) -> None:
        """Cut the power until `power_on`, `reboot` or `new_battery`."""
        self.power_off()

    def reboot(self) -> None:
        """Cut the power and bring it back: the clock and RTC memory are lost."""
        self.power_off()
        self.power_on()

    def new_battery(self, battery_j: float | None = None) -> None:
        """Swap the battery for a full one, by default of the same size, and boot."""
        if battery_j is not None and not battery_j > 0:
            raise InputError(f"board {self.id} is given a battery of {battery_j} J. Give more than 0.")
        self.power_off()
        self.battery.replace(self.battery.capacity_j if battery_j is None else battery_j)
        self.flat_at_us = None
        self.power_on()

    def spend(self, joules: float) -> None:
        """Take energy from the battery at once, for a load that the power states leave out."""
        if self.flat_at_us is None:
            self.battery.spend(joules)

    def add_load(self, current_ma: float, power_pin: int | None = None) -> None:
        """Draw a current while the board has power; with a `power_pin`, only while that pin is high or floats."""
        if not 0 <= current_ma < math.inf:
            raise InputError(f"board {self.id} is given a load of {current_ma} mA. Give 0 or more.")
        self._loads.append((current_ma, power_pin))
        if power_pin is not None:
            self.pins.watchers[power_pin] = self._switch_loads
        self._switch_loads()

    def _switch_loads(self) -> None:
        self.battery.set_load(sum(ma for ma, pin in self._loads if pin is None or self.pins.may_supply(pin)))

    def lose_send_completion(self) -> None:
        """The driver never reports the next frame as sent. Sends then time out until ESP-NOW is restarted."""
        self.radio.loses_completion = True

    def _load_supply(self) -> None:
        if self.browns_out or (self.speed and self.battery.is_below(BROWN_OUT_SHARE)):
            self.system.brown_out()

    def _go_flat(self) -> None:
        self.flat_at_us = self._kernel.now
        self.log("runs flat")
        self.system.power_off()

    @property
    def alive(self) -> bool:
        """Whether it has power, asleep or not."""
        return self.battery.state != OFF

    @property
    def state(self) -> str:
        return STATES[self.battery.state]

    @property
    def remaining_j(self) -> float:
        return self.battery.remaining_j

    @property
    def energy_by_state(self) -> dict[str, float]:
        """Joules over all its batteries; "other" is what loads, self-discharge and `spend` took."""
        return self.battery.energy_by_state()

    @property
    def energy_used_j(self) -> float:
        return sum(self.energy_by_state.values())

    @property
    def seconds_by_state(self) -> dict[str, float]:
        return {name: self.battery.time_us(state) / 1e6 for state, name in enumerate(STATES)}

    @property
    def radio_on_s(self) -> float:
        return (self.battery.time_us(LISTEN) + self.battery.time_us(SEND)) / 1e6

    # Looking in, and wiring up

    @property
    def now_us(self) -> int:
        return self._kernel.now

    @property
    def mac(self) -> bytes:
        """The station's address, as the firmware last set it in this boot."""
        return self.radio.macs[0]

    @property
    def ip(self) -> str | None:
        """The station's address, while it is connected."""
        return self.wlan.station.interface.ip if self.wlan.station.is_connected else None

    @property
    def pixels(self) -> dict[int, list[tuple[int, ...]]]:
        """By pin, the colours that its LED strip shows. Unless a `LedStrip` says otherwise, they are WS2812s."""
        return self.peripherals.pixels

    @property
    def boots(self) -> int:
        return self.system.boots

    @property
    def rtc_memory(self) -> bytes:
        return self.system.memory

    @rtc_memory.setter
    def rtc_memory(self, data: bytes) -> None:
        self.system.write_memory(bytes(data))

    @property
    def console(self) -> str:
        """The last 64 kB that the board printed, over all its boots."""
        return self.serial.console

    @property
    def on_serial(self) -> Callable[[bytes], object] | None:
        """Called on the host with what the board wrote, once it has crossed the line."""
        return self.serial.on_output

    @on_serial.setter
    def on_serial(self, callback: Callable[[bytes], object] | None) -> None:
        self.serial.on_output = callback

    def serial_write(self, data: bytes) -> None:
        """Send bytes to the board's stdin. What it is too slow, or not awake, to read is dropped."""
        self.serial.feed(bytes(data))

    def attach(self, device: _Device) -> _Device:
        device.board = self
        self.buses.devices.append(device)
        device.attached()
        return device

    def detach_all(self) -> None:
        """Take off every device and load."""
        self.buses.devices.clear()
        self.adc.clear()
        self._loads.clear()
        self._switch_loads()

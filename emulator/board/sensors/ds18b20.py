"""The DS18B20: its ROM and function commands, and its scratchpad."""

import hashlib
import struct

from sink_controller.site.rom_codes import onewire_crc

from ..devices import Sensor, Wiring
from ..pins import Signal


def _with_crc(data: bytes) -> bytes:
    return data + bytes([onewire_crc(data)])


def _invented_rom(seed: str) -> bytes:
    return _with_crc(b"\x28" + hashlib.sha256(seed.encode()).digest()[:6])


class DS18B20(Sensor):
    """Like the real part, it reads 85 degrees from power-up until a conversion has had its time.

    Several may share a pin. `rom` is the ROM code, as 8 bytes or in hex; by default each device gets its own.
    """

    def __init__(
        self,
        pin: int,
        celsius: Signal = 20.0,
        *,
        rom: bytes | str = b"",
        power_pin: int | None = None,
        warm_up_ms: float = 0,
    ) -> None:
        super().__init__(pin, power_pin=power_pin, warm_up_ms=warm_up_ms)
        self.celsius = celsius
        self.rom = bytes.fromhex(rom) if isinstance(rom, str) else rom
        self._powered_at = -1
        self._heard = self._answer = b""

    def attached(self) -> None:
        self.rom = self.rom or _invented_rom(f"{self.board.id}/{len(self.board.buses.devices)}")

    def reset(self) -> None:
        self._heard = self._answer = b""
        if self._powered_at != self.powered_since_us:
            self._powered_at = self.powered_since_us
            self._sixteenths = 85 * 16
            self._settings = b"\x4b\x46\x7f"
            self._conversion: tuple[int, int] | None = None  # when it ends, and its result
        if self._conversion is not None and self.board.now_us >= self._conversion[0]:
            self._sixteenths, self._conversion = self._conversion[1], None

    def write(self, data: bytes) -> None:
        if self._powered_at != self.powered_since_us:
            return  # it has seen no reset pulse yet
        self._heard += data
        if self._heard == b"\x33":  # read ROM
            self._answer = self.rom
        addresses = (b"\xcc", b"\x55" + self.rom)  # skip ROM, match ROM
        command = next((self._heard[len(each) :] for each in addresses if self._heard.startswith(each)), b"")
        if command == b"\x44":  # convert
            unused_bits = 3 - (self._settings[2] >> 5 & 3)
            result = round(min(max(self.sample(self.celsius), -55), 125) * 16) >> unused_bits << unused_bits
            self._conversion = (self.board.now_us + (750_000 >> unused_bits), result)
        elif command == b"\xbe":  # read scratchpad
            self._answer = _with_crc(struct.pack("<h", self._sixteenths) + self._settings + b"\xff\x0c\x10")
        elif command[:1] == b"\x4e" and len(command) == 4:  # write scratchpad
            self._settings = command[1:]

    def read(self, count: int) -> bytes:
        data, self._answer = self._answer[:count], self._answer[count:]
        return data.ljust(count, b"\xff")


def fake(wiring: Wiring) -> list[DS18B20]:
    """A string is laid in the order of its codes, so each name is at its own place. The day fades with depth."""
    assert wiring.pin is not None
    if not wiring.probes:
        return [DS18B20(wiring.pin, wiring.daily(12, 4))]
    invented = sorted(_invented_rom(f"{wiring.node}/{wiring.pin}/{name}") for name in wiring.probes)
    return [
        DS18B20(wiring.pin, wiring.daily(12 - place / 2, 4 / 2**place), rom=given or invented[place])
        for place, given in enumerate(wiring.probes.values())
    ]

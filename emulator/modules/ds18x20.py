TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class DS18X20:
    def __init__(self, onewire: Any) -> None:
        self.ow = onewire
        self.buf = bytearray(9)

    def scan(self) -> list[bytearray]:
        return list(self.ow.scan())

    def convert_temp(self) -> None:
        self.ow.reset(True)
        self.ow.write(b"\xcc\x44")

    def _command(self, rom: Any, data: bytes) -> None:
        self.ow.reset(True)
        self.ow.select_rom(rom)
        self.ow.write(data)

    def read_scratch(self, rom: Any) -> bytearray:
        self._command(rom, b"\xbe")
        self.ow.readinto(self.buf)
        if self.ow.crc8(self.buf):
            raise Exception("CRC error")
        return self.buf

    def write_scratch(self, rom: Any, buf: Any) -> None:
        self._command(rom, b"\x4e" + bytes(buf))

    def read_temp(self, rom: Any) -> float:
        low, high = self.read_scratch(rom)[:2]
        return ((high * 256 + low ^ 0x8000) - 0x8000) / 16

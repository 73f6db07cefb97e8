from ._link import Missing, as_bytes, board, pin_number

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_buses = board.buses


class OneWireError(Exception):
    pass


class OneWire:
    SEARCH_ROM, MATCH_ROM, SKIP_ROM = 0xF0, 0x55, 0xCC
    readbit, writebit = Missing("OneWire.readbit"), Missing("OneWire.writebit")

    def __init__(self, pin: Any) -> None:
        self.pin = pin
        self._id = pin_number(pin)
        pin.init(pin.OPEN_DRAIN, pin.PULL_UP)

    def reset(self, required: bool = False) -> bool:
        present = _buses.onewire_reset(self._id)
        if required and not present:
            raise OneWireError
        return present

    def scan(self) -> list[bytearray]:
        return [bytearray(rom) for rom in _buses.onewire_scan(self._id)]

    def select_rom(self, rom: Any) -> None:
        self.reset()
        self.write(bytes((self.MATCH_ROM,)) + as_bytes(rom))

    def readbyte(self) -> int:
        return _buses.onewire_read(self._id, 1)[0]

    def readinto(self, buf: Any) -> None:
        buf[:] = _buses.onewire_read(self._id, len(buf))

    def writebyte(self, value: int) -> None:
        self.write(bytes((value,)))

    def write(self, buf: Any) -> None:
        _buses.onewire_write(self._id, as_bytes(buf))

    def crc8(self, data: Any) -> int:
        return _buses.onewire_crc(as_bytes(data))

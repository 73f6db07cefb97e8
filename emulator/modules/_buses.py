"""machine's I2C, SPI and UART. A board has one SPI bus, whichever pins are named."""

from ._link import Missing, as_bytes, board, pin_number

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_buses = board.buses


class _I2C:
    _sda: int | None = None
    _scl: int | None = None

    def init(self, scl: Any = None, sda: Any = None, *, freq: int = 400_000) -> None:
        self._hz = freq
        if sda is not None:
            self._sda = pin_number(sda)
        if scl is not None:
            self._scl = pin_number(scl)

    def _transfer(self, addr: int, written: bytes | None, count: int) -> bytes:
        return _buses.i2c_transfer(addr, written, count, self._hz, self._sda, self._scl)

    def deinit(self) -> None:
        pass

    def scan(self) -> list[int]:
        return _buses.i2c_scan(self._hz, self._sda, self._scl)

    def readfrom(self, addr: int, nbytes: int, stop: bool = True) -> bytes:
        return self._transfer(addr, None, nbytes)

    def readfrom_into(self, addr: int, buf: Any, stop: bool = True) -> None:
        buf[:] = self.readfrom(addr, len(buf))

    def writeto(self, addr: int, buf: Any, stop: bool = True) -> int:
        data = as_bytes(buf)
        self._transfer(addr, data, 0)
        return len(data)

    def writevto(self, addr: int, vector: Any, stop: bool = True) -> int:
        return self.writeto(addr, b"".join([as_bytes(part) for part in vector]))

    def readfrom_mem(self, addr: int, memaddr: int, nbytes: int, *, addrsize: int = 8) -> bytes:
        return self._transfer(addr, memaddr.to_bytes(addrsize // 8, "big"), nbytes)

    def readfrom_mem_into(self, addr: int, memaddr: int, buf: Any, *, addrsize: int = 8) -> None:
        buf[:] = self.readfrom_mem(addr, memaddr, len(buf), addrsize=addrsize)

    def writeto_mem(self, addr: int, memaddr: int, buf: Any, *, addrsize: int = 8) -> None:
        self.writevto(addr, (memaddr.to_bytes(addrsize // 8, "big"), buf))


class I2C(_I2C):
    def __new__(cls, *args: Any, **settings: Any) -> Any:
        if cls is I2C and args and args[0] == -1:
            board.serial.write(b"Warning: I2C(-1, ...) is deprecated, use SoftI2C(...) instead\r\n")
            return SoftI2C(*args[1:], **settings)
        return object.__new__(cls)

    def __init__(
        self, id: int = 0, *, scl: Any = None, sda: Any = None, freq: int = 400_000, timeout: int = 50_000
    ) -> None:
        self.init(scl, sda, freq=freq)

    # Only SoftI2C can do a part of a transfer.

    def start(self) -> None:
        raise OSError("I2C operation not supported")

    def stop(self) -> None:
        I2C.start(self)

    def write(self, buf: Any) -> Any:
        I2C.start(self)

    def readinto(self, buf: Any, nack: bool = True) -> None:
        I2C.start(self)


class SoftI2C(_I2C):
    _sent: bytes | None = None  # since `start`, with the address first. The device gets it at the next start or stop.

    def __init__(self, scl: Any, sda: Any, *, freq: int = 400_000, timeout: int = 50_000) -> None:
        self.init(scl, sda, freq=freq)

    def _addressed(self, is_read: bool) -> int | None:
        """The address after `start`, if a device answers to it and it asks for that direction."""
        if not self._sent or self._sent[0] & 1 != is_read:
            return None
        return self._sent[0] >> 1 if _buses.i2c_answers(self._sent[0] >> 1, self._sda, self._scl) else None

    def start(self) -> None:
        SoftI2C.stop(self)
        self._sent = b""

    def stop(self) -> None:
        address, sent, self._sent = self._addressed(False), self._sent, None
        if sent and address is not None:
            self._transfer(address, sent[1:], 0)

    def write(self, buf: Any) -> int:
        """The number of bytes that were acknowledged."""
        data, is_first = as_bytes(buf), self._sent == b""
        if self._sent is not None:
            self._sent += data
        if self._addressed(False) is not None:
            return len(data)
        return int(is_first and self._addressed(True) is not None)

    def readinto(self, buf: Any, nack: bool = True) -> None:
        address = self._addressed(True)
        buf[:] = b"\xff" * len(buf) if address is None else self._transfer(address, None, len(buf))


class SPI:
    MSB, LSB = 0, 1

    def __init__(self, id: int, baudrate: int = 500_000, **wiring: Any) -> None:
        self._baudrate = baudrate

    def init(self, baudrate: int | None = None, **wiring: Any) -> None:
        self._baudrate = baudrate or self._baudrate

    def deinit(self) -> None:
        pass

    def read(self, nbytes: int, write: int = 0) -> bytes:
        return _buses.spi_transfer(bytes((write,)) * nbytes, self._baudrate)

    def readinto(self, buf: Any, write: int = 0) -> None:
        buf[:] = self.read(len(buf), write)

    def write(self, buf: Any) -> None:
        _buses.spi_transfer(as_bytes(buf), self._baudrate)

    def write_readinto(self, write_buf: Any, read_buf: Any) -> None:
        if len(write_buf) != len(read_buf):
            raise ValueError("buffers must be the same length")
        read_buf[:] = _buses.spi_transfer(as_bytes(write_buf), self._baudrate)


class SoftSPI(SPI):
    def __init__(self, baudrate: int = 500_000, **wiring: Any) -> None:
        self._baudrate = baudrate


class UART:
    RTS, CTS = 1, 2
    INV_RX, INV_CTS, INV_TX, INV_RTS = 4, 8, 32, 64
    irq, sendbreak = Missing("UART.irq"), Missing("UART.sendbreak")

    def __init__(self, id: int, *args: Any, **settings: Any) -> None:
        if id == 0:
            raise NotImplementedError("UART(0) is not emulated: use sys.stdin and sys.stdout")
        if id not in (1, 2):
            raise ValueError(f"UART({id}) does not exist")
        self._id = id
        self._stream = str(id)  # its name for select
        self._settings = {"baudrate": 115200, "rxbuf": 256, "timeout": 0}
        self.init(*args, **settings)

    def init(self, baudrate: int = 0, bits: int = 8, parity: int | None = None, stop: int = 1, **settings: Any) -> None:
        self._settings.update(settings)
        if baudrate:
            self._settings["baudrate"] = baudrate
        _buses.uart_open(self._id, self._settings["baudrate"], self._settings["rxbuf"])

    def deinit(self) -> None:
        _buses.uart_close(self._id)

    def any(self) -> int:
        return _buses.uart_any(self._id)

    def read(self, nbytes: int = -1) -> bytes | None:
        return _buses.uart_read(self._id, nbytes, False, self._settings["timeout"]) or None

    def readinto(self, buf: Any, nbytes: int | None = None) -> int | None:
        data = self.read(len(buf) if nbytes is None else min(nbytes, len(buf)))
        if data is None:
            return None
        buf[: len(data)] = data
        return len(data)

    def readline(self) -> bytes | None:
        return _buses.uart_read(self._id, -1, True, self._settings["timeout"]) or None

    def write(self, buf: Any) -> int:
        return _buses.uart_write(self._id, as_bytes(buf))

    def flush(self) -> None:
        """A write has left by the time it returns."""

    def txdone(self) -> bool:
        return True


CLASSES = {"I2C": I2C, "SoftI2C": SoftI2C, "SPI": SPI, "SoftSPI": SoftSPI, "UART": UART}

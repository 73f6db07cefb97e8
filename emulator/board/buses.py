"""I2C, SPI, UART, 1-Wire and DHT: the firmware's side of the devices that a test attaches."""

import errno
from collections.abc import Callable

from sink_controller.site.rom_codes import onewire_crc

from .cpu import ETIMEDOUT, INPUT, WAKE_PIN, Cpu
from .devices import Device, I2CDevice, Sensor, SPIDevice, UARTDevice
from .sensors.dht22 import DHT22
from .sensors.ds18b20 import DS18B20

_ONEWIRE_RESET_US, _ONEWIRE_BYTE_US = 960, 560
_DHT_READ_US = 273_000  # the driver holds the line high for 250 ms and low for 18, then reads 40 bits


class Buses:
    onewire_crc = staticmethod(onewire_crc)

    def __init__(self, cpu: Cpu) -> None:
        self._cpu = cpu
        self.devices: list[Device] = []
        self.on_use: Callable[[], None] = lambda: None  # called whenever the firmware talks or listens on a bus
        self.uart_input: dict[int, bytearray] = {}  # of the UARTs that are open
        self._uart_settings: dict[int, tuple[int, int]] = {}  # microseconds a byte, and the buffer's size
        self._uart_busy_until: dict[int, int] = {}

    def reset(self) -> None:
        self.uart_input.clear()

    def _i2c_devices(self, sda: int | None, scl: int | None) -> dict[int, I2CDevice]:
        """A pin that the firmware or the device leaves unnamed matches any."""
        return {
            each.address: each
            for each in self.devices
            if isinstance(each, I2CDevice) and each.answers
            if all(ours == its or None in (ours, its) for ours, its in ((sda, each.sda), (scl, each.scl)))
        }

    def _clock_out(self, bits: int, frequency_hz: int) -> None:
        self._cpu.check()
        self.on_use()
        self._cpu.stall_us(max(1, bits * 1_000_000 // frequency_hz))

    def i2c_scan(self, frequency_hz: int, sda: int | None, scl: int | None) -> list[int]:
        self._clock_out(112 * 9, frequency_hz)
        return sorted(self._i2c_devices(sda, scl))

    def i2c_answers(self, address: int, sda: int | None, scl: int | None) -> bool:
        return address in self._i2c_devices(sda, scl)

    def i2c_transfer(
        self, address: int, written: bytes | None, count: int, frequency_hz: int, sda: int | None, scl: int | None
    ) -> bytes:
        self._clock_out(9 * (1 + len(written or b"") + count), frequency_hz)
        device = self._i2c_devices(sda, scl).get(address)
        if device is None:
            raise OSError(errno.ENODEV)
        if device.hangs:
            self._cpu.stall_us(None)
        if written is not None:
            device.write(written)
        data = device.read(count) if count else b""
        self._cpu.check()
        return bytes(data[:count]).ljust(count, b"\xff")

    def spi_transfer(self, written: bytes, baudrate: int) -> bytes:
        self._clock_out(8 * len(written), baudrate)
        data = b""
        for device in self.devices:
            if isinstance(device, SPIDevice) and device.selected:
                data = bytes(device.transfer(written))
        self._cpu.check()
        return data[: len(written)].ljust(len(written), b"\xff")

    def uart_open(self, uart: int, baudrate: int, rxbuf: int) -> None:
        self.uart_input[uart] = bytearray()
        self._uart_settings[uart] = (max(1, 10_000_000 // baudrate), rxbuf)

    def uart_close(self, uart: int) -> None:
        self.uart_input.pop(uart, None)

    def uart_write(self, uart: int, data: bytes) -> int:
        self.on_use()
        self._cpu.stall_us(len(data) * self._uart_settings[uart][0])
        for device in self.devices:
            if isinstance(device, UARTDevice) and device.uart == uart and device.answers:
                device.received(data)
        self._cpu.check()
        return len(data)

    def uart_feed(self, uart: int, data: bytes) -> None:
        if uart in self.uart_input:
            kernel = self._cpu.kernel
            start = max(kernel.now, self._uart_busy_until.get(uart, 0))
            self._uart_busy_until[uart] = start + len(data) * self._uart_settings[uart][0]
            kernel.at(self._uart_busy_until[uart], self._uart_arrive, (uart, data))

    def _uart_arrive(self, arrival: tuple[int, bytes]) -> None:
        uart, data = arrival
        if uart in self.uart_input and not self._cpu.events & WAKE_PIN:
            buffer = self.uart_input[uart]
            buffer += data[: self._uart_settings[uart][1] - len(buffer)]
            self._cpu.signal(INPUT)

    def uart_any(self, uart: int) -> int:
        self._cpu.poll()
        return len(self.uart_input.get(uart, b""))

    def uart_read(self, uart: int, count: int, line: bool, timeout_ms: int) -> bytes:
        """A negative count takes whatever has come when the timeout ends."""
        kernel = self._cpu.kernel
        buffer = self.uart_input.get(uart, bytearray())
        deadline = kernel.now + timeout_ms * 1000
        self.on_use()
        self._cpu.poll()
        while kernel.now < deadline and not (0 <= count <= len(buffer) or (line and b"\n" in buffer)):
            self._cpu.wait(deadline, INPUT)
            if buffer and count < 0 and not line:
                break
        end = len(buffer) if count < 0 else count
        if line:
            end = buffer.find(b"\n", 0, end) + 1 or end
        data = bytes(buffer[:end])
        del buffer[:end]
        return data

    def _sensors(self, pin: int) -> list[Sensor]:
        self.on_use()
        sensors = [each for each in self.devices if isinstance(each, Sensor) and each.pin == pin]
        if any(sensor.hangs for sensor in sensors):
            self._cpu.stall_us(None)
        return [sensor for sensor in sensors if sensor.answers]

    def _thermometers(self, pin: int) -> list[DS18B20]:
        return [sensor for sensor in self._sensors(pin) if isinstance(sensor, DS18B20)]

    def onewire_reset(self, pin: int) -> bool:
        self._cpu.stall_us(_ONEWIRE_RESET_US)
        thermometers = self._thermometers(pin)
        for thermometer in thermometers:
            thermometer.reset()
        return bool(thermometers)

    def onewire_scan(self, pin: int) -> list[bytes]:
        thermometers = self._thermometers(pin)
        self._cpu.stall_us(_ONEWIRE_RESET_US + 25 * _ONEWIRE_BYTE_US * len(thermometers))
        return [thermometer.rom for thermometer in thermometers]

    def onewire_write(self, pin: int, data: bytes) -> None:
        self._cpu.stall_us(_ONEWIRE_BYTE_US * len(data))
        for thermometer in self._thermometers(pin):
            thermometer.write(data)

    def onewire_read(self, pin: int, count: int) -> bytes:
        self._cpu.stall_us(_ONEWIRE_BYTE_US * count)
        line = (1 << 8 * count) - 1  # any device can pull a bit low
        for thermometer in self._thermometers(pin):
            line &= int.from_bytes(thermometer.read(count))
        return line.to_bytes(count)

    def dht_read(self, pin: int) -> bytes:
        self._cpu.stall_us(_DHT_READ_US)
        for sensor in self._sensors(pin):
            if isinstance(sensor, DHT22):
                return sensor.measure()
        raise OSError(ETIMEDOUT)

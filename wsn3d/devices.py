"""What a test may wire to an emulated board, with `fleet[id].attach(...)`, and what a sensor's `fake` is made of."""

from . import shadowing

shadowing.load("emulator.board.devices")

from emulator.board.devices import AnalogSensor, BatteryDivider, I2CDevice, SPIDevice, UARTDevice, Wiring  # noqa: E402
from emulator.board.gadgets import DHT11, HCSR04, ChipTemperature, LedStrip  # noqa: E402
from emulator.board.sensors.bme280 import BME280  # noqa: E402
from emulator.board.sensors.dht22 import DHT22  # noqa: E402
from emulator.board.sensors.ds18b20 import DS18B20  # noqa: E402
from emulator.board.sensors.sht3x import SHT3x  # noqa: E402

__all__ = [
    "BME280",
    "DHT11",
    "DHT22",
    "DS18B20",
    "HCSR04",
    "AnalogSensor",
    "BatteryDivider",
    "ChipTemperature",
    "I2CDevice",
    "LedStrip",
    "SHT3x",
    "SPIDevice",
    "UARTDevice",
    "Wiring",
]

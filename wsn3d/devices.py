"""What a test may wire to an emulated board, with `fleet[id].attach(...)`."""

from . import shadowing

shadowing.load("emulator.board.devices")

from emulator.board.devices import (  # noqa: E402
    DHT22,
    DS18B20,
    AnalogSensor,
    BatteryDivider,
    I2CDevice,
    SPIDevice,
    UARTDevice,
)

__all__ = ["DHT22", "DS18B20", "AnalogSensor", "BatteryDivider", "I2CDevice", "SPIDevice", "UARTDevice"]

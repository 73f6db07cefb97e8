from .machine import dht_readinto

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class DHTBase:
    def __init__(self, pin: Any) -> None:
        self.pin = pin
        self.buf = bytearray(5)

    def measure(self) -> None:
        dht_readinto(self.pin, self.buf)
        if sum(self.buf[:4]) % 256 != self.buf[4]:
            raise Exception("checksum error")


class DHT11(DHTBase):
    def humidity(self) -> int:
        return self.buf[0]

    def temperature(self) -> int:
        return self.buf[2]


class DHT22(DHTBase):
    def humidity(self) -> float:
        return (self.buf[0] * 256 + self.buf[1]) * 0.1

    def temperature(self) -> float:
        sign, tenths = divmod(self.buf[2] * 256 + self.buf[3], 0x8000)
        return tenths * (-0.1 if sign else 0.1)

"""A strip of WS2812 LEDs."""

from machine import bitstream

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class NeoPixel:
    ORDER = (1, 0, 2, 3)  # where red, green, blue and white are among a pixel's bytes

    def __init__(self, pin: Any, n: int, bpp: int = 3, timing: Any = 1) -> None:
        self.pin, self.n, self.bpp = pin, n, bpp
        self.buf = bytearray(n * bpp)
        if isinstance(timing, int):
            # Nanoseconds high and low for a 0 and for a 1, at 800 kHz or at 400 kHz.
            timing = (400, 850, 800, 450) if timing else (800, 1700, 1600, 900)
        self.timing = timing
        pin.init(pin.OUT)

    def __len__(self) -> int:
        return self.n

    def __getitem__(self, index: int) -> tuple[int, ...]:
        return tuple([self.buf[index * self.bpp + place] for place in self.ORDER[: self.bpp]])

    def __setitem__(self, index: int, colour: Any) -> None:
        for part in range(self.bpp):
            self.buf[index * self.bpp + self.ORDER[part]] = _low_byte(colour[part])

    def fill(self, v: Any) -> None:
        buf = self.buf
        for part in range(self.bpp):
            level = _low_byte(v[part])
            for at in range(self.ORDER[part], len(buf), self.bpp):
                buf[at] = level

    def write(self) -> None:
        bitstream(self.pin, 0, self.timing, self.buf)


def _low_byte(level: Any) -> int:
    """A board's bytearray wraps what is out of range, and CPython's would refuse it."""
    if not isinstance(level, int):
        raise TypeError("can't convert %s to int" % type(level).__name__)
    return level & 0xFF

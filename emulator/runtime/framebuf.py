"""MicroPython's `framebuf` on CPython. It sets the same pixels, but for the shapes of letters."""

from collections.abc import Iterator
from typing import Any

from .font import glyph

__all__ = [
    "GS2_HMSB",
    "GS4_HMSB",
    "GS8",
    "MONO_HLSB",
    "MONO_HMSB",
    "MONO_VLSB",
    "MVLSB",
    "RGB565",
    "FrameBuffer",
    "FrameBuffer1",
]

MONO_VLSB, RGB565, GS4_HMSB, MONO_HLSB, MONO_HMSB, GS2_HMSB, GS8 = range(7)
MVLSB = MONO_VLSB
_BITS = {MONO_VLSB: 1, MONO_HLSB: 1, MONO_HMSB: 1, GS2_HMSB: 2, GS4_HMSB: 4, GS8: 8, RGB565: 16}
_LEFTMOST_IS_HIGHEST = (MONO_HLSB, GS4_HMSB)  # within a byte, whatever the names suggest
_QUADRANTS = ((1, -1), (-1, -1), (-1, 1), (1, 1))  # by bit of an ellipse's mask
_CELL = 8

_Point = tuple[int, int]


def _ints(*values: Any) -> tuple[int, ...]:
    for value in values:
        if not isinstance(value, int):
            raise TypeError(f"can't convert {type(value).__name__} to int")
    return values


def _round_up(value: int, step: int) -> int:
    return value + -value % step


def _towards_zero(dividend: int, divisor: int) -> int:
    return abs(dividend) // abs(divisor) * (1 if (dividend < 0) == (divisor < 0) else -1)


class _Surface:
    """Pixels in a buffer. What falls outside is not drawn."""

    def __init__(self, buffer: Any, width: int, height: int, layout: int, stride: int | None = None) -> None:
        width, height, layout, stride = _ints(width, height, layout, width if stride is None else stride)
        if not (1 <= width <= stride <= 0xFFFF and 1 <= height <= 0xFFFF):
            raise ValueError
        if layout not in _BITS:
            raise ValueError("invalid format")
        self.data = memoryview(buffer.encode() if isinstance(buffer, str) else buffer).cast("B")
        self.width, self.height, self._layout, self._bits = width, height, layout, _BITS[layout]
        self._mask = (1 << self._bits) - 1
        if layout == MONO_VLSB:
            self._pitch, self._row_bytes, rows = stride, width, _round_up(height, 8) // 8
        else:
            self._pitch, self._row_bytes = (_round_up(each * self._bits, 8) // 8 for each in (stride, width))
            rows = height
        self._size = (rows - 1) * self._pitch + self._row_bytes  # The last row needs no padding.
        if self._size > len(self.data):
            raise ValueError

    def holds(self, x: int, y: int) -> bool:
        return 0 <= x < self.width and 0 <= y < self.height

    def _place(self, x: int, y: int) -> tuple[int, int]:
        """The pixel's byte, and its lowest bit there."""
        if self._layout == MONO_VLSB:
            return (y >> 3) * self._pitch + x, y & 7
        byte, bit = divmod(x * self._bits, 8)
        return y * self._pitch + byte, 8 - self._bits - bit if self._layout in _LEFTMOST_IS_HIGHEST else bit

    def get(self, x: int, y: int) -> int:
        at, shift = self._place(x, y)
        return self.data[at] | self.data[at + 1] << 8 if self._bits == 16 else self.data[at] >> shift & self._mask

    def _fitted(self, colour: int) -> int:
        return int(colour & 0xFFFFFFFF != 0) if self._bits == 1 else colour & self._mask

    def set(self, x: int, y: int, colour: int) -> None:
        if not self.holds(x, y):
            return
        (at, shift), colour = self._place(x, y), self._fitted(colour)
        if self._bits == 16:
            self.data[at : at + 2] = colour.to_bytes(2, "little")
        else:
            self.data[at] = self.data[at] & ~(self._mask << shift) | colour << shift

    def _repeated(self, colour: int, size_bytes: int) -> bytes:
        pair = (self._fitted(colour) * (0xFFFF // self._mask)).to_bytes(2, "little")
        return (pair * (size_bytes // 2 + 1))[:size_bytes]

    def box(self, x: int, y: int, width: int, height: int, colour: int) -> None:
        columns, rows = range(max(x, 0), min(x + width, self.width)), range(max(y, 0), min(y + height, self.height))
        # Displays are cleared for every frame, so whole bytes are written at once where that is simple.
        if len(columns) * len(rows) * self._bits == 8 * self._size:
            self.data[: self._size] = self._repeated(colour, self._size)
        elif self._bits >= 8 and columns:
            run = self._repeated(colour, len(columns) * self._bits // 8)
            for row in rows:
                at = self._place(columns[0], row)[0]
                self.data[at : at + len(run)] = run
        else:
            for row in rows:
                for column in columns:
                    self.set(column, row, colour)

    def line(self, start: _Point, end: _Point, colour: int) -> None:
        """One pixel for each step along the longer side. Halves round away from the start."""
        spans = end[0] - start[0], end[1] - start[1]
        steps = max(*map(abs, spans), 1)
        for step in range(steps + 1):
            x, y = ((2 * abs(span) * step + steps) // (2 * steps) * (1 if span > 0 else -1) for span in spans)
            self.set(start[0] + x, start[1] + y, colour)

    def fill_polygon(self, x: int, y: int, edges: list[tuple[_Point, _Point]], colour: int) -> None:
        heights = [start[1] for start, _ in edges]
        for row in range(min(heights), max(heights) + 1):
            crossings = []
            for (x1, y1), (x2, y2) in edges:
                if min(y1, y2) <= row < max(y1, y2):
                    # A board works in 32nds of a pixel, and C's division cuts towards zero.
                    fine = 32 * x1 + _towards_zero(32 * (x2 - x1) * (row - y1), y2 - y1)
                    crossings.append(_towards_zero(fine + 16, 32))
                elif row == max(y1, y2):  # The lower end of an edge is no crossing, but it is drawn.
                    ends = [(x + end_x, y + end_y) for end_x, end_y in ((x1, y1), (x2, y2)) if end_y == row]
                    self.line(ends[0], ends[-1], colour)
            crossings.sort()
            for left, right in zip(crossings[::2], crossings[1::2], strict=True):
                self.box(x + left, y + row, right - left + 1, 1, colour)


def _arc(radius: int, other_radius: int) -> Iterator[_Point]:
    """An ellipse from the end of one axis to where its slope is 1, as (along that axis, across it)."""

    def excess(along: int, across: int) -> int:
        return (other_radius * along) ** 2 + (radius * across) ** 2 - (radius * other_radius) ** 2

    along, across = radius, 0
    while other_radius**2 * along >= radius**2 * across:
        yield along, across
        across += 1
        if excess(along, across) + excess(along - 1, across) > 0:
            along -= 1


class FrameBuffer:
    """Drivers subclass it and replace its methods, so none of these calls another."""

    def __init__(self, buffer: Any, width: int, height: int, format: int, stride: int | None = None, /) -> None:
        self.__surface = _Surface(buffer, width, height, format, stride)
        if self.__surface.data.readonly:
            raise TypeError("object with buffer protocol required")

    def __buffer__(self, flags: int, /) -> memoryview:  # Python looks for this from 3.12 on.
        return self.__surface.data[:]

    def fill(self, colour: int, /) -> None:
        self.__surface.box(0, 0, self.__surface.width, self.__surface.height, *_ints(colour))

    def fill_rect(self, x: int, y: int, width: int, height: int, colour: int, /) -> None:
        self.__surface.box(*_ints(x, y, width, height, colour))

    def pixel(self, x: int, y: int, colour: Any = ..., /) -> int | None:
        if not self.__surface.holds(*_ints(x, y)):
            return None
        if colour is ...:
            return self.__surface.get(x, y)
        self.__surface.set(x, y, *_ints(colour))
        return None

    def hline(self, x: int, y: int, width: int, colour: int, /) -> None:
        self.__surface.box(*_ints(x, y, width, 1, colour))

    def vline(self, x: int, y: int, height: int, colour: int, /) -> None:
        self.__surface.box(*_ints(x, y, 1, height, colour))

    def rect(self, x: int, y: int, width: int, height: int, colour: int, fill: object = False, /) -> None:
        _ints(x, y, width, height, colour)
        sides = (x, y, width, 1), (x, y + height - 1, width, 1), (x, y, 1, height), (x + width - 1, y, 1, height)
        for box in ((x, y, width, height),) if fill else sides:
            self.__surface.box(*box, colour)

    def line(self, x1: int, y1: int, x2: int, y2: int, colour: int, /) -> None:
        _ints(x1, y1, x2, y2, colour)
        self.__surface.line((x1, y1), (x2, y2), colour)

    def ellipse(
        self, x: int, y: int, x_radius: int, y_radius: int, colour: int, fill: object = False, mask: int = 15, /
    ) -> None:
        _ints(x, y, x_radius, y_radius, colour, mask)
        points = [(0, 0)]
        if x_radius or y_radius:
            points = [*_arc(x_radius, y_radius), *((across, along) for along, across in _arc(y_radius, x_radius))]
        for bit, (x_sign, y_sign) in enumerate(_QUADRANTS):
            for out, up in points if mask >> bit & 1 else ():
                if fill:
                    self.__surface.box(x - out if x_sign < 0 else x, y + y_sign * up, out + 1, 1, colour)
                else:
                    self.__surface.set(x + x_sign * out, y + y_sign * up, colour)

    def poly(self, x: int, y: int, coordinates: Any, colour: int, fill: object = False, /) -> None:
        _ints(x, y, colour)
        numbers = _ints(*memoryview(coordinates).tolist())
        corners = list(zip(numbers[::2], numbers[1::2], strict=False))
        # A board draws each edge backwards, which decides how its halves round.
        edges = [(corner, corners[index - 1]) for index, corner in enumerate(corners)]
        if fill and edges:
            self.__surface.fill_polygon(x, y, edges, colour)
        for (x1, y1), (x2, y2) in () if fill else edges:
            self.__surface.line((x + x1, y + y1), (x + x2, y + y2), colour)

    @staticmethod
    def __surface_of(source: Any) -> _Surface:
        if isinstance(source, FrameBuffer):
            return source.__surface
        if not isinstance(source, tuple | list):
            raise TypeError(f"object '{type(source).__name__}' isn't a tuple or list")
        if len(source) not in (4, 5):
            raise ValueError
        return _Surface(*source)

    def blit(self, source: Any, x: int, y: int, key: int = -1, palette: Any = None, /) -> None:
        _ints(x, y, key)
        target, picture = self.__surface, FrameBuffer.__surface_of(source)
        colours = None if palette is None else FrameBuffer.__surface_of(palette)
        for row in range(max(y, 0), min(y + picture.height, target.height)):
            for column in range(max(x, 0), min(x + picture.width, target.width)):
                colour = picture.get(column - x, row - y)
                if colours is not None:
                    colour = colours.get(colour, 0)
                if colour != key:
                    target.set(column, row, colour)

    def scroll(self, x_step: int, y_step: int, /) -> None:
        """What scrolls out of an area stays there too."""
        _ints(x_step, y_step)
        surface = self.__surface
        rows = [[surface.get(x, y) for x in range(surface.width)] for y in range(surface.height)]
        for y, row in enumerate(rows):
            for x, colour in enumerate(row):
                surface.set(x + x_step, y + y_step, colour)

    def text(self, text: str | bytes, x: int, y: int, colour: int = 1, /) -> None:
        """Each byte of UTF-8 takes a cell, and a zero byte ends the text."""
        if not isinstance(text, str | bytes):
            raise TypeError(f"can't convert '{type(text).__name__}' object to str implicitly")
        _ints(x, y, colour)
        for index, code in enumerate((text.encode() if isinstance(text, str) else text).partition(b"\0")[0]):
            for across, down in glyph(code):
                self.__surface.set(x + _CELL * index + across, y + down, colour)


def FrameBuffer1(buffer: Any, width: int, height: int, stride: int | None = None, /) -> FrameBuffer:
    return FrameBuffer(buffer, width, height, MONO_VLSB, stride)

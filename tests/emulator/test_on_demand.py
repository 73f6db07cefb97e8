"""CPython's framebuf and cryptolib, held to the real interpreter's on seeded calls."""

import os
import subprocess
from random import Random

import pytest

from emulator.runtime.font import glyph
from emulator.runtime.on_demand import on_demand

CASES = int(os.environ.get("WSN3D_CASES", 150))
PRELUDE = """
from array import array
def attempt(call):
    try:
        print(call())
    except (ValueError, TypeError) as error:
        print(type(error).__name__, error.args if isinstance(error, ValueError) else "")
"""


def drawing(draw: Random) -> str:
    def place():
        return f"{draw.randint(-6, 22)}, {draw.randint(-6, 22)}"

    def picture():
        width, height = draw.randint(1, 18), draw.randint(1, 18)
        stride = width + draw.choice((0, 0, 3))
        return f"bytearray({draw.randbytes(4)!r} * 200), {width}, {height}, {draw.randrange(7)}, {stride}"

    lines = [f"given = {picture()}", "f = framebuf.FrameBuffer(*given)"]
    for _ in range(12):
        colour, flag = draw.choice((0, 1, 2, 6, 0x1F0, 0xABCDE, -1)), draw.random() < 0.5
        corners = [draw.randint(-9, 14) for _ in range(draw.randint(0, 13))]
        radii = f"{draw.randint(-1, 14)}, {draw.randint(-1, 14)}"
        palette = draw.choice(("None", f"({draw.randbytes(32)!r}, 16, 1, framebuf.RGB565)"))
        calls = (
            f"fill({colour})",
            f"pixel({place()})",
            f"pixel({place()}, {colour})",
            f"hline({place()}, {draw.randint(-2, 20)}, {colour})",
            f"vline({place()}, {draw.randint(-2, 20)}, {colour})",
            f"fill_rect({place()}, {place()}, {colour})",
            f"rect({place()}, {place()}, {colour}, {flag})",
            f"line({place()}, {place()}, {colour})",
            f"ellipse({place()}, {radii}, {colour}, {flag}, {draw.randrange(16)})",
            f"poly({place()}, array('h', {corners}), {colour}, {flag})",
            f"scroll({draw.randint(-6, 6)}, {draw.randint(-6, 6)})",
            f"blit(framebuf.FrameBuffer({picture()}), {place()}, {draw.randint(-1, 1)})",
            f"blit(({draw.randbytes(40)!r}, 8, 7, {draw.choice((0, 2, 3, 4, 5))}), {place()}, 0, {palette})",
            f"blit(f, {draw.randint(-2, 2)}, {draw.randint(-2, 2)})",
        )
        lines.append(f"print(f.{draw.choice(calls)}, given[0].hex())")
    size = f"{draw.randint(0, 6)}, {draw.randint(0, 10)}, {draw.randrange(8)}, {draw.randint(3, 9)}"
    lines.append(f"attempt(lambda: framebuf.FrameBuffer(bytearray({draw.randint(0, 30)}), {size}).fill(1))")
    lines.append(f"attempt(lambda: f.{draw.choice(('fill(0.5)', 'fill(c=1)', 'text(5, 0, 0)', 'blit(5, 0, 0)'))})")
    return "\n".join(lines)


def ciphering(draw: Random) -> str:
    key = draw.choice((draw.randbytes(16), draw.randbytes(32), draw.randbytes(24), "sixteen letters."))
    iv = draw.choice((draw.randbytes(16), draw.randbytes(16), draw.randbytes(16), None, b"short"))
    calls = []
    for way in draw.choices(("encrypt", "decrypt"), draw.choice(((9, 1), (1, 9))), k=3):
        into = draw.choice(("", "", ", bytearray(32)"))
        calls.append(f"bytes(c.{way}({draw.randbytes(draw.choice((0, 16, 16, 32, 48, 17)))!r}{into})).hex()")
    steps = "".join(f"\n    attempt(lambda: {call})" for call in calls)
    return f"def use():\n    c = cryptolib.aes({key!r}, {draw.choice((1, 2, 2, 2, 6))}, {iv!r}){steps}\nattempt(use)"


@pytest.mark.parametrize(("name", "case"), [("framebuf", drawing), ("cryptolib", ciphering)])
def test_it_gives_the_bytes_and_errors_of_the_real_interpreter(tool, tmp_path, capsys, name, case):
    source = PRELUDE + "\n".join(case(Random(seed)) for seed in range(CASES))
    (tmp_path / "cases.py").write_text(f"import {name}\n{source}")
    command = [tool("micropython"), "-X", "heapsize=64M", tmp_path / "cases.py"]
    real = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    exec(source, {name: on_demand(name)})
    assert len(set(real)) > CASES / 2
    assert capsys.readouterr().out.splitlines() == real


def test_firmware_can_subclass_a_frame_buffer_and_encrypt(run):
    source = """
import framebuf, ucryptolib
class Display(framebuf.FrameBuffer):
    def __init__(self):
        self.buffer = bytearray(40)
        super().__init__(self.buffer, 40, 8, framebuf.MONO_VLSB)
    def pixel(self, *_):
        raise AssertionError
display = Display()
display.text("A \\u00e9\\0B", 0, 0)
assert [any(display.buffer[at : at + 8]) for at in range(0, 40, 8)] == [True, False, True, True, False]
sealed = ucryptolib.aes(bytes(range(16)), 1).encrypt(bytes(range(0, 256, 17)))
assert sealed.hex() == "69c4e0d86a7b0430d8cdb78070b4c55a"  # FIPS 197, appendix C.1
"""
    run(a=source)


def test_every_character_has_a_shape_of_its_own_within_its_cell():
    shapes = [tuple(glyph(code)) for code in range(32, 128)]
    assert len(set(shapes)) == 96
    assert all(0 <= x < 8 and 0 <= y < 8 for shape in shapes for x, y in shape)

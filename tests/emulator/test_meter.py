"""Counting must not change what a program does, and source and bytecode must be counted alike."""

import random
import subprocess

import pytest

from emulator.runtime.compiler import compile_firmware
from emulator.runtime.meter import metered
from emulator.runtime.mpy_meter import metered_mpy
from sink_controller.flashing.compiling import compiled
from sink_controller.flashing.definitions import Symbol
from sink_controller.flashing.firmware import firmware_sources, program_files

HARNESS = """
import builtins, sys
total = turns = 0
def spend(steps):
    global total
    total += steps
def turn(steps):
    global total, turns
    total += steps
    turns += 1
builtins.__spend__, builtins.__turn__ = spend, turn
try:
    import subject
except Exception as error:
    sys.print_exception(error)
print(total, turns)
"""


def bytecode(source):
    return bytes(compiled("subject.py", source))


@pytest.fixture
def count(tmp_path, tool):
    """count(content) is what that source or bytecode prints on MicroPython, its steps and its turns."""

    def run(content):
        path = tmp_path / ("subject.mpy" if content.startswith(b"M\x06") else "subject.py")
        path.write_bytes(content)
        done = subprocess.run([tool("micropython"), "-c", HARNESS], cwd=tmp_path, capture_output=True, timeout=20)
        path.unlink()
        *printed, last = done.stdout.decode().splitlines()
        return printed, *map(int, last.split())

    return run


@pytest.fixture(params=["source", "bytecode"])
def counting(request):
    return lambda text: metered(text.encode()) if request.param == "source" else metered_mpy(bytecode(text.encode()))


MEANINGS = {
    "tight spelling": (
        "é='é';print(é,[(x)for x in(1,2)if(x)>1],(lambda:lambda:3)()())\nif(y:=4):print(y)\nfor z in 5,:print(z)",
        ["é [2] 3", "4", "5"],
    ),
    "constants fold": (
        "_A = const(2)\nB = const(_A << 1)\ndef f():\n return _A + B\nB2 = f()\nprint(B2, '_A' in globals())",
        ["6 False"],
    ),
    "dead branches stay dropped": (
        "_ON = const(0)\nx = 1\ndef f():\n if _ON and x: yield\n while _ON: x = 2\n return x\nprint(f())",
        ["1"],
    ),
    "a range allocates nothing": (
        "import micropython\ndef f(n):\n micropython.heap_lock()\n for i in range(1, n, 2): pass\n"
        " micropython.heap_unlock()\n print(i)\nf(6)",
        ["5"],
    ),
    "unwinding": (
        "class C:\n def __enter__(s): pass\n def __exit__(s, *a): print('exit')\n"
        "def g():\n for i in [0, 1, 2]:\n  try:\n   with C():\n    if not i: continue\n    yield i\n    break\n"
        "  finally: print('finally')\n return 7\ndef h(): print((yield from g()))\nprint(list(h()))",
        ["exit", "finally", "exit", "finally", "7", "[1]"],
    ),
    "closures and many arguments": (
        "def f(a, b, c, d, e=5, *r, k=6, **o):\n return lambda: (a, e, r, k, o, [b, c, d, a, b, c, d, a, b, c, d][9])\n"
        "print(f(1, 2, 3, 4, z=1.5)(), (None, b'', 1 << 70, ('x', ...))[2])",
        ["(1, 5, (), 6, {'z': 1.5}, 3) 1180591620717411303424"],
    ),
    "line numbers": (
        "def f(x):\n" + " x = abs(x)\n" * 40 + "\n" * 3000 + " return 1 // x\r\nfor i in [\n 0]:\n f(i)",
        [
            "Traceback (most recent call last):",
            '  File "<stdin>", line 13, in <module>',
            '  File "subject.py", line 3045, in <module>',
            '  File "subject.py", line 3042, in f',
            "ZeroDivisionError: divide by zero",
        ],
    ),
}


@pytest.mark.parametrize("case", MEANINGS)
def test_a_counted_program_does_the_same(case, count, counting, tmp_path):
    text, expected = MEANINGS[case]
    printed, steps, _ = count(counting(text))
    assert [line.replace(f"{tmp_path}/", "") for line in printed] == expected
    assert steps > 0
    compile_firmware(metered(text.encode()), "subject.py")


@pytest.mark.parametrize(
    "loop",
    [
        "for i in range(50): pass",
        "for i in [0] * 50: continue",
        "for i in range(50):\n def f(): pass",
        "for i in range(50):\n try:\n  class C: pass\n finally: pass",
        "for i in range(50):\n while 0: pass",
        "for i in range(50):\n if 0: pass",
        "for i in range(50):\n while i < 0: i = 0",
        "n = 50\nwhile n: n -= 1",
        "ON = const(1)\nn = 0\nwhile ON:\n if ON:\n  n += 1\n  if n < 50: continue\n break",
        "ON = const(1)\nfor i in range(50):\n if ON: continue\n x = 1",
        "ON = const(0)\nfor i in range(50):\n if ON: x = 1\n elif i < 50: continue\n x = 2",
        "ON = const(1)\nn = 0\nwhile True:\n if ON:\n  n += 1\n  if n < 50: continue\n break",
        "ON = const(1)\nn = 0\nwhile ON:\n n += 1\n if n < 50: continue\n break",
        "ON = const(1)\nn = 0\nwhile True:\n try:\n  if ON: n += 1; 1 // (n // 50)\n  break\n except Exception: pass",
        "ON = const(1)\nn = 0\nwhile ON:\n try:\n  if ON: n += 1; 1 // (n // 50)\n  break\n except Exception: continue",
        "ON = const(1)\nn = 0\nwhile True:\n try:\n  if ON and 1 // ((n := n + 1) // 50): pass\n  break\n except: pass",
        "[0 for i in range(50) if i < 0]",
        "[0 for i in range(50) for j in ()]",
        "{j: 0 for i in [1] if i for j in range(50)}",
        "def f(g=lambda: sum(i for i in range(50))): g()\nf()",
        "def f(n): return n and f(n - 1)\nf(24)\nf(24)",
        "f = lambda n: n and f(n - 1)\nf(24)\nf(24)",
    ],
)
def test_every_loop_lets_time_pass(loop, count, counting):
    printed, _, turns = count(counting(loop))
    assert not printed and 50 <= turns <= 53
    compile_firmware(metered(loop.encode()), "subject.py")


@pytest.mark.parametrize("jump", ["continue", "break", "return"])
def test_a_jump_from_a_decided_branch_costs_what_it_does_from_any_other(jump, count, counting):
    program = "ON = {}\ndef f():\n for i in [0]:\n  if ON and len(str(i)): {}\n  x = 1\nfor j in range(50): f()"
    decided, undecided = (count(counting(program.format(value, jump)))[1] for value in ("const(1)", "1"))
    assert decided == pytest.approx(undecided, rel=0.1)


@pytest.mark.parametrize(
    ("text", "steps"),
    [
        ("x = 1", 15 + 4),
        ("x = len", 15 + 130),
        ("len = 1\nx = len", 15 + 4 + 15 + 15),
        ("_A = const(3)\nx = (_A << 1, -1)", 15 + 4),
        ("def f(): pass\ndef g(): pass", 2 * 70),
        ("def f(a): return a.real\nf(1)", 70 + (15 + 55 + 6 + 4) + (5 + 13 + 4)),
    ],
)
def test_prices(text, steps, count, counting):
    assert count(counting(text))[1] == steps


def test_methods_are_charged_for_being_defined(count, counting):
    one, three = (count(counting("class C:\n" + " def f(self): pass\n" * n))[1] for n in (1, 3))
    assert three - one == 2 * 70


def random_block(draw, depth, in_loop=False):
    simple = ["a += b % 7", "b = len(log) + a % 5", "log.append(a)", "a = sum([n for n in (a, b) if n % 2]) % 99"]
    simple += ["b = struct.unpack('B', struct.pack('B', a % 9))[0]", "a = a // (b % 4)", "log.append('{}'.format(b))"]
    heads = ["if a % 3:", "for i in range(b % 4):", "for i in log[:3]:", "try:"]
    lines = []
    for _ in range(draw.randint(2, 4)):
        if not depth or draw.random() < 0.4:
            lines.append(draw.choice(simple + ["if a % 2: break", "if b % 2: continue"] * in_loop))
            continue
        head = draw.choice(heads)
        lines += [head, *(" " + line for line in random_block(draw, depth - 1, in_loop or head.startswith("for")))]
        lines += [draw.choice(["except ZeroDivisionError: b += 1", "finally: a += 1"])] * (head == "try:")
    return lines


@pytest.mark.parametrize("seed", range(8))
def test_random_programs_keep_their_results_and_cost_the_same_in_both_forms(seed, count):
    body = "\n ".join(random_block(random.Random(seed), 3))
    source = (
        f"import struct\nlog = []\ndef f(a, b):\n {body}\n return a, b\nfor n in range(40):\n"
        " try: print(f(n, n * n), log[-2:])\n except ZeroDivisionError: print(n)"
    ).encode()
    plain, by_source, by_bytecode = map(count, (source, metered(source), metered_mpy(bytecode(source))))
    assert len(plain[0]) == 40 and plain[0] == by_source[0] == by_bytecode[0]
    assert by_bytecode[1] == pytest.approx(by_source[1], rel=0.15)


@pytest.mark.parametrize("source", [b"def f(:", b"x = '\xff'", b"x = \0", b"x = " + b"a + " * 5000 + b"a"])
def test_source_that_cannot_be_read_is_left_for_the_interpreter(source):
    assert metered(source) == source


@pytest.mark.parametrize("emitter", ["viper", "asm_xtensa"])
def test_machine_code_gains_no_calls(emitter):
    source = f"@micropython.{emitter}\ndef f():\n nop()\n".encode()
    assert metered(source).startswith(source)


def test_bytecode_that_cannot_be_read_is_left_for_the_interpreter():
    whole = bytecode(MEANINGS["unwinding"][0].encode())
    other_version, machine_code = b"M\x05" + whole[2:], b"M\x06\x0b" + whole[3:]
    for content in (other_version, machine_code, *(whole[:size] for size in range(len(whole)))):
        assert metered_mpy(content) == content
    draw = random.Random(1)
    for _ in range(300):
        damaged = bytearray(whole)
        damaged[draw.randrange(4, len(whole))] = draw.randrange(256)
        assert metered_mpy(bytes(damaged)).startswith(whole[:4])


def test_a_function_too_long_to_count_still_runs(count):
    source = b"def f(x):\n for i in (1, 2):\n" + b"  x = abs(x)\n" * 1500 + b" return x\nprint(f(-3))"
    assert count(metered_mpy(bytecode(source)))[0] == ["3"]


def test_bytecode_without_its_source_takes_its_time_on_a_board(fleet, tool):
    tool("micropython")
    main = """
import time, wsn3d_node
began = time.ticks_us()
for n in range(50):
    wsn3d_node.make(1, b"node", bytes(n))
print(time.ticks_diff(time.ticks_us(), began))
"""
    pack = program_files(firmware_sources(), "node", [Symbol("records", "make")])["wsn3d_node.mpy"]
    images = {"known": pack, "bare": bytes(pack)}
    net = fleet(
        lambda name: {"main.py": main, "wsn3d_node.mpy": images[name]},
        dict.fromkeys(images, (0, 0)),
        chip="esp32",
        runtime="micropython",
    )
    net.run(2)
    known_us, bare_us = (int(net[name].console) for name in images)
    assert known_us > 5000 and bare_us == pytest.approx(known_us, rel=0.1)

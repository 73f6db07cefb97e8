"""Valid MicroPython that CPython refuses, or runs differently. The real interpreter runs each program too."""

import pytest

from emulator.runtime.compiler import compile_firmware


@pytest.fixture(params=[{}, {"chip": "esp32", "float_bits": 32}], ids=["plain", "rewritten"])
def run(run, request):
    """The meter and narrow floats rewrite the text first, which must hide nothing from the compiler."""
    return lambda **arguments: run(options=request.param, **arguments)


def test_errors_have_their_number_and_no_subclass(run):
    net = run(
        a="""
        import errno, sys
        class Own(OSError): pass
        class Guard:
            def __enter__(self): pass
            def __exit__(self, kind, error, _): return error.errno == errno.ENOENT
        def caught(function, *args):
            try: function(*args)
            except Exception as error: return error
        def throw(error): raise error
        with Guard(): open("absent")
        missing = caught(open, "absent")
        assert missing.errno == missing.value == 2 and str(missing) == "[Errno 2] ENOENT"
        assert type(OSError(2, "x")) is OSError and f"{OSError(2, 'x')}" == "[Errno 2] ENOENT: x"
        assert OSError(-202).errno == -202 and str(OSError(-202, "x")) == "(-202, 'x')"
        assert caught(throw, Own(5)).errno == 5 and caught(throw, ValueError("a")).value == "a"
        assert type(caught(b"\\xff".decode)) is UnicodeError and repr(missing) == "OSError(2,)"
        assert type(caught(lambda: FileNotFoundError)) is NameError
        print(caught({}.pop, "key"), [ValueError(2)]); sys.print_exception(ValueError("never raised"))
        """
    )
    assert net["a"].console == "key [ValueError(2,)]\nValueError: never raised\nend\n"


def test_an_error_that_a_board_raises_too_keeps_its_traceback(boards, runtime):
    net = boards(a="x = None\nfor y in ['a']:\n x += y", options={"runtime": runtime, "raise_crashes": False})
    net.run(1)
    assert net.crashes[0].traceback.splitlines()[1:-1] == ['  File "main.py", line 3, in <module>']


def test_imports_and_globals(run):
    run(
        a="""
        gc.collect()
        setting = 7
        import __main__, collections, lazy, settings.site, sys
        from ring import one
        assert __main__.setting == 7 and lazy.answer == 42 and collections.OURS and collections.OrderedDict
        assert one.two.one is one and not hasattr(settings, "HIDDEN") and __import__("ring.two", None, None, []).one
        raises(ImportError, exec, "from os import path")
        sys.path = ["/other"]
        import elsewhere
        def define(local):
            exec("made = b'a' + 'b'")
            raises(NameError, eval, "local")
        define(1); execfile("other/elsewhere.py")
        assert made == b"ab" and FOUND
        """,
        files={
            "lazy/__init__.py": "def __getattr__(name): return getattr(__import__('inner', None, None, True, 1), name)",
            "lazy/inner.py": "answer = 42",
            "lib/collections/__init__.py": "from ucollections import *\nOURS = True",
            "settings.py": "HIDDEN = True",
            "settings/site.py": "",
            "ring/one.py": "from . import two",
            "ring/two.py": "from . import one",
            "other/elsewhere.py": "FOUND = True",
        },
    )


def test_text_counts_as_a_buffer(run):
    run(
        a="""
        import io, json, re, struct
        text, data, template = "é", b"a", b"%s %s %d"
        held = alias = bytearray(b"a")
        held += text; held += text.lower(); held.extend(text)
        assert alias == "aééé".encode() and data + text == data + text.lower() == b"a" + "é" == b"a\\xc3\\xa9"
        data += "b"
        assert data == b"ab" and "b" in data and text not in data and text + text == "éé"
        assert data.startswith("a") and "ab".endswith(b"b") and bytes(memoryview(text)[1:]) == b"\\xa9"
        assert b"{:.1f} {}".format(2.5, text) == b"2.5 é" and "{:s}".format(data) == "ab"
        assert template % (text, data, 5) == b"%s ab %s" % (text, 5) == b"é ab 5"
        assert int.from_bytes("ab", "LITTLE") == 0x6162 and (1).to_bytes(2, "BIG") == b"\\0\\1"
        assert struct.unpack("B", "a") == (97,) and io.BytesIO("a").read() == b"a" and io.StringIO(9).write(data) == 2
        assert re.match("a+", b"aab").group(0) == b"aa" and not re.match("a{2}", "aa")
        assert json.loads(b'{"a": [1 2,] "b": null,}\\0') == {"a": [1, 2], "b": None}
        assert json.dumps({b"a": float("nan")}) == '{"a": nan}'
        for refused in (lambda: text + data, lambda: data.split("a"), lambda: data in text):
            raises(TypeError, refused)
        for bad in ("[1", "[NaN]", "1 2", "]", ""):
            raises(ValueError, json.loads, bad)
        """
    )


def test_arrays_keep_low_bits_and_grow_under_a_view(run):
    run(
        a="""
        import array
        calls = []
        def large(): calls.append(1); return 0x1FF
        data, words = bytearray([256, -1, 0]), array.array("h", [40000])
        data[0] = large(); data[1] += 2; data[2] = ~1; data.append(large()); words[0] <<= 1
        assert data == b"\\xff\\1\\xfe\\xff" and words[0] == 14464 and len(calls) == 2
        class Reader:
            def __init__(self):
                self.data = bytearray(1); self.view = memoryview(self.data)
                self.data.extend(bytearray(large())); self.view = memoryview(self.data); self.data += b"x"
        assert len(Reader().data) == 513
        @micropython.viper
        def fill(target: ptr16, value: int) -> int:
            target[1] = value
            return ptr8(target)[2]
        assert fill(data, 0x12345) == 0x45 and data[3] == 0x23
        """
    )


def test_names_scopes_and_numbers(run):
    net = run(
        a="""
        import io
        class Base:
            def __init__(self): self.__hidden = 1
            def __del__(self): print("finalised")
        class Child(Base):
            def peek(self): return self.__hidden
        assert Child().peek() == Child().__hidden == 1 and Child.__name__ == "Child"
        def count():
            global total
            total = 1000
            global total
        count()
        assert total is int("1000") and not isinstance(True, int) and round(1.115, 2) == 1.12
        ages = {"a": 1, "b": 2}
        for name, age in ages.items():
            if age == 1: del ages[name]
        assert ages == {"b": 2}
        def walk():
            for name in ages: yield name
        steps = walk(); next(steps); ages.clear()
        assert list(steps) == []
        class Log(io.IOBase):
            def write(self, data): self.kind = type(data); return len(data)
        print("a", file=(log := Log()))
        assert log.kind is bytearray
        import odd
        """,
        files={"odd.py": b"if 1:\n\tA = 1  # 20 \xb0C\n        B = 2"},
    )
    assert net["a"].console == "end\n"


def test_the_firmware_s_own_methods_get_plain_text_and_run_once(run):
    run(
        a="""
        import struct
        calls = []
        class Path:
            def __add__(self, part): return type(part)
            __iadd__ = __add__
        path, name = Path(), "a"
        assert path + name is str and name + name + name + name + name + name + name + name + name == "a" * 9
        path += name.upper()
        assert path is str
        class Sensor:
            @property
            def level(self): calls.append("level"); return 0x1FF
            @property
            def flaky(self):
                calls.append("flaky")
                if calls.count("flaky") % 2: raise ValueError
                return 1
        sensor, data = Sensor(), bytearray(1)
        def add(): data[0] += sensor.flaky
        raises(ValueError, add)
        data[0] = sensor.level; data.append(sensor.level)
        assert calls == ["flaky", "level", "level"] and data == b"\\xff\\xff"
        assert raises(TypeError, struct.pack, 1, 2)
        def shadow(bytearray, memoryview): return bytearray(calls), memoryview("ab")
        assert shadow(len, len) == (3, 2)
        """
    )


def test_a_result_and_a_target_stay_the_firmware_s_own(run):
    run(
        a="""
        class Store:
            items = [1]
            def load(self): return self.items
        Store().load().append(2)
        at = 0
        def advance():
            global at
            at += 1
            return 10
        Store.items[at] += advance()
        assert Store.items == [11, 2]
        """
    )


def test_a_constant_may_come_from_math_or_errno(run):
    run(a="import errno, math\nA = const(2 * math.pi)\nB = const(errno.ETIMEDOUT)\nassert (int(A), B) == (6, 116)")


def test_a_file_with_bytes_that_are_not_ascii_takes_time_like_another(boards, runtime):
    source = "import time; start = time.ticks_ms()\nfor i in range(9000): x = b'{}'\nprint(time.ticks_ms() - start, x)"
    net = boards(a=source.format("°"), b=source.format("\\xc2\\xb0"), options={"chip": "esp32", "runtime": runtime})
    net.run(1)
    (raw_ms, raw), (escaped_ms, escaped) = (board.console.split() for board in net)
    assert raw == escaped and int(raw_ms) == pytest.approx(int(escaped_ms), abs=1) and int(raw_ms) > 10


def test_a_long_has_32_bits(boards):
    net = boards(a="import array, struct; print(struct.calcsize('lLP'), len(bytes(array.array('L', [1]))))")
    net.run(1)
    assert net["a"].console == "12 4\n"


def test_a_private_name_outside_a_class_does_not_slow_its_boots():
    assert ("__reusable__",) in compile_firmware(b"__a = 1\nclass Kept:\n b = 2", "main.py").co_consts

"""What the micropython runtime must hide of the unix port, and of the emulator."""

import pytest

from emulator.board.board import FirmwareCrash


@pytest.fixture
def runtime(tool):
    tool("micropython")
    return "micropython"


def test_the_firmware_sees_nothing_of_the_host_s(run):
    run(
        a="""
        import __main__, sys
        assert __main__.__dict__ is globals() and sorted(globals()) == ["__main__", "__name__", "gc", "raises", "sys"]
        assert not sys.modules and sys.path == ["", ".frozen", "/lib"]
        for name in ("ffi", "termios", "argparse", "mip", "vfs", "wire", "guest", "_host", "_emulated", "os.path"):
            raises(ImportError, __import__, name)
        import builtins, requests
        assert builtins.open is open and builtins.print is print and builtins.__import__("machine").Pin
        builtins.answer = 42
        assert answer == 42 and builtins.len("ab") == 2
        assert "/.frozen/" in requests.__file__
        sys.path.clear()
        assert __import__("time").ticks_ms() < 1000 and __import__("uos").uname()[0] == "esp32"
        """
    )


def test_files_replace_the_modules_that_they_replace_on_a_board(run):
    run(
        a="""
        import json, network, neopixel, time, umqtt.simple
        assert time.MINE and time.ticks_ms() < 1000 and json.MINE and umqtt.simple.MINE
        assert not hasattr(network, "MINE") and not hasattr(neopixel, "MINE")
        """,
        files=dict.fromkeys(["network.py", "lib/neopixel.py", "umqtt/simple.py", "lib/json/__init__.py"], "MINE = 1")
        | {"lib/time.py": "from utime import *\nMINE = 1"},
    )


def test_a_package_may_import_its_modules_with_no_globals(run):
    loader = "def __getattr__(name): return __import__('inner', None, None, True, 1).answer"
    loader += "\nassert __import__('machine').Pin"
    run(
        a="import one, two\nassert (one.x, two.x) == (1, 2)",
        files={"one/__init__.py": loader, "one/inner.py": "answer = 1"}
        | {"lib/two/__init__.py": loader, "lib/two/inner.py": "answer = 2"},
    )


def test_error_numbers_are_the_board_s(boards, runtime):
    source = """
        #radio
        import errno
        try: machine.ADC(4).read()
        except OSError as error: print(error.errno == errno.ETIMEDOUT, error, f"{errno.ENOTCONN}", "errno.EALREADY")
        raise OSError(errno.ECONNABORTED)
        """
    net = boards(a=source, options={"runtime": runtime})
    with pytest.raises(FirmwareCrash, match=r"OSError: \[Errno 113\] ECONNABORTED"):
        net.run(1)
    assert net["a"].console.startswith("True [Errno 116] ETIMEDOUT 128 errno.EALREADY\n")


def test_the_image_s_code_takes_no_room_in_a_capped_heap(run):
    run(
        a="""
        import _thread, aioespnow, umqtt.robust
        gc.collect()
        assert 10_000 < gc.mem_free() < 26_000, gc.mem_free()
        raises(MemoryError, bytearray, 26_000)
        """,
        options={"heap_bytes": 32_000},
    )


def test_a_locked_heap_refuses_the_firmware_and_not_the_emulator(boards, runtime):
    source = """
        import machine, micropython, time
        pin = machine.Pin(2, machine.Pin.OUT)
        micropython.heap_lock()
        time.sleep_ms(2)
        pin.value(1)
        print(time.ticks_ms(), pin.value(), sep=",")
        bytearray(9)
        """
    net = boards(a=source, options={"runtime": runtime})
    with pytest.raises(FirmwareCrash, match="MemoryError"):
        net.run(1)
    assert net["a"].console.startswith("420,1\n")


def test_breakpoint_names_the_runtime_that_it_needs(run):
    run(a='assert "needs the cpython runtime" in raises(NotImplementedError, breakpoint)[0]')


def test_the_emulator_s_own_names_leave_the_firmware_a_whole_pool(run):
    run(
        a="""
        for n in range(1000): hasattr(gc, "n%d" % n)
        gc.collect()
        assert gc.mem_alloc() < 12_000, gc.mem_alloc()
        """,
        options={"heap_bytes": 60_000},
    )

import calendar
import time

from wsn3d.devices import DHT22, DS18B20, AnalogSensor, BatteryDivider, I2CDevice, SPIDevice, UARTDevice


def test_imports_find_packages_lib_and_u_names(run):
    run(
        a="""
        import sys, time, ujson, utime, uos, umachine, urandom, ustruct, uasyncio, ubinascii, uselect, usys, uhashlib
        import package.inner.deep, helper, dht, plain.part
        from package import sibling
        assert (package.inner.deep.TOTAL, helper.NAME, sibling.ONE, plain.part.X) == (3, "helper", 1, 5)
        assert utime.ticks_ms() == 418 and dht.MINE and __import__("helper") is helper is sys.modules["helper"]
        assert __name__ == "__main__" and sys.platform == "esp32" and sys.implementation.name == "micropython"
        assert helper.SHOWN == 6 and not hasattr(helper, "_HIDDEN")
        for name in ("typing", "__future__", "subprocess", "numpy", "emulator", "package.absent"):
            raises(ImportError, __import__, name)
        with open("made.py", "w") as file: file.write("X = 7")
        import made
        assert made.X == 7
        """,
        files={
            "package/__init__.py": "",
            "package/sibling.py": "ONE = 1",
            "package/inner/__init__.py": "TWO = 2",
            "package/inner/deep.py": "from ..sibling import ONE\nfrom . import TWO\nTOTAL: Unknown = ONE + TWO",
            "plain/part.py": "X = 5",
            "lib/helper.py": "NAME = __name__\n_HIDDEN = const(3)\nSHOWN = const(_HIDDEN * 2)",
            "dht.py": "MINE = True",
        },
    )


def test_what_is_not_emulated_says_so(run):
    run(
        a="""
        import esp32, network
        from machine import I2S, mem32
        for use in (I2S, network.LAN, esp32.RMT, lambda: esp32.Partition.find(), lambda: mem32[0]):
            assert raises(NotImplementedError, use)[0].endswith("is not emulated")
        for name in ("btree", "bluetooth", "ubluetooth"):
            assert raises(ImportError, __import__, name)[0].endswith("is not emulated")
        """
    )


def test_library_quirks_are_micropython_s(run):
    run(
        a="""
        import binascii, collections, errno, hashlib, json, struct
        assert struct.pack("<Bb2H", 300, 200, -1) == b"\\x2c\\xc8\\xff\\xff\\0\\0" and struct.pack("B", 1, 2) == b"\\1"
        assert struct.unpack("B", b"ab") == (97,) and not hasattr(struct, "Struct")
        raises(ValueError, struct.unpack, "<H", b"a")
        raises(ValueError, struct.pack_into, "<H", bytearray(1), 0, 1)
        digest = hashlib.sha256("a"); digest.update(b"bc")
        assert binascii.hexlify(digest.digest())[:8] == b"ba7816bf" and not hasattr(digest, "hexdigest")
        raises(ValueError, digest.digest)
        assert json.dumps(["é", b"x"]) == '["é", "x"]' and getattr(errno, "ETIMEDOUT") == 116
        raises(TypeError, json.dumps, {}, sort_keys=True)
        raises(ValueError, json.loads, "{")
        queue = collections.deque((), 1, 1); queue.append(1)
        raises(IndexError, queue.append, 2)
        """
    )


def test_files_and_folders(run):
    net = run(
        a="""
        import json, os
        os.mkdir("data"); os.chdir("data")
        with open("log", "w") as file: print("één", 1, file=file)
        with open("/data/log", "a") as file: json.dump([2], file)
        assert open("../data/log").readlines() == ["één 1\\n", "[2]"] and open("log").read(2) == "éé"
        file = open("log", "rb"); file.seek(-3, 2)
        assert json.load(file) == [2] and file.tell() == os.stat("log")[6] == 11
        file.seek(5); file.readinto(bytearray(1))
        assert file.read(1) == b"1" and file.tell() == 7
        os.chdir("/"); os.rename("data", "old")
        assert os.listdir("old") == ["log"] and "data" not in os.listdir()
        assert raises(OSError, open, "/../../etc/passwd") == raises(OSError, open, "no/file", "w") == (2,)
        assert raises(OSError, os.mkdir, "old") == (17,) and raises(OSError, os.rmdir, "old") == (39,)
        open("old/log", "w").write("never closed")
        with open("big", "wb") as file:
            file.seek(2_100_000)
            assert raises(OSError, file.write, b"x") == (28,)
        """
    )
    assert net["a"].files["old/log"] == "één 1\n[2]".encode()


def test_only_committed_nvs_survives_a_power_loss(boards, runtime):
    net = boards(
        a="""
        import esp32, machine
        nvs, blob = esp32.NVS("app"), bytearray(8)
        assert raises(OSError, nvs.get_i32, "loose")[1] == "ESP_ERR_NVS_NOT_FOUND"
        assert raises(ValueError, machine.RTC().memory, bytes(2049)) == ("buffer too long",)
        try: print(blob[: nvs.get_blob("kept", blob)].decode(), nvs.get_i32("count"))
        except OSError: nvs.set_blob("kept", b"abc"); nvs.set_i32("count", -5); nvs.commit()
        nvs.set_i32("loose", 1)
        """,
        options={"runtime": runtime},
    )
    net.run(1)
    net["a"].reboot()
    net.run(1)
    assert net["a"].console == "abc -5\n"


def test_the_calendar_counts_from_2000(run):
    epoch = calendar.timegm((2000, 1, 1, 0, 0, 0))
    moments = [0, 5_097_599, 5_097_600, 31_622_399, 762_566_400, 850_000_000, 3_160_857_600]
    cases = [(seconds, tuple(time.gmtime(epoch + seconds))[:8]) for seconds in moments]
    run(
        a=f"""
        import machine, time
        for seconds, fields in {cases}:
            assert time.gmtime(seconds) == fields and time.mktime(fields) == seconds
        machine.RTC().datetime((2024, 2, 29, 0, 23, 59, 59, 0)); time.sleep(1.5)
        assert machine.RTC().datetime() == (2024, 3, 1, 4, 0, 0, 0, 500_000) and time.time() == 762_566_400
        """
    )


def test_timers_and_scheduled_calls(run):
    run(
        a="""
        import machine, micropython, time
        seen = []
        note = lambda name: lambda _: seen.append((name, time.ticks_ms() - 418))
        ticker = machine.Timer(0); ticker.init(period=300, callback=note("tick"))
        machine.Timer(1, mode=machine.Timer.ONE_SHOT, freq=2, callback=note("once"))
        micropython.schedule(note("soon"), None)
        time.sleep(1); ticker.deinit(); time.sleep(1)
        assert seen == [("soon", 0), ("tick", 300), ("once", 500), ("tick", 600), ("tick", 900)], seen
        """
    )


def test_pins_interrupt_and_wake_a_board(boards, runtime):
    net = boards(
        a="""
        import esp32, machine, time
        from machine import Pin
        button = Pin(4, Pin.IN, Pin.PULL_UP)
        print(machine.wake_reason(), button.value())
        if machine.reset_cause() == machine.PWRON_RESET:
            Pin(2, Pin.OUT, value=1); Pin(5, Pin.OUT, value=1, hold=True)
            button.irq(lambda pin: print("fell", time.ticks_ms()), Pin.IRQ_FALLING)
            time.sleep(2)
            esp32.wake_on_ext0(button, esp32.WAKEUP_ALL_LOW)
            machine.deepsleep()
        """,
        options={"runtime": runtime},
    )
    pins = net["a"].pins
    for level, seconds in ((None, 1), (0, 0.5), (None, 0.5)):
        pins[4] = level
        net.run(seconds)
    assert (pins[2], pins[5]) == (1, 1)
    net.run(100)
    assert (net["a"].state, pins[2], pins[5]) == ("deep_sleep", 0, 1)
    pins[4] = 0
    net.run(1)
    assert net["a"].console == "0 1\nfell 1000\n2 0\n"


def test_the_adc(run):
    def wire(net):
        net["a"].adc.update({32: 0.0, 33: lambda seconds: seconds})
        net["a"].attach(BatteryDivider(35, [[4200, 100], [3700, 50], [3000, 0]]))
        net["a"].attach(AnalogSensor(36, 2.0, power_pin=25, warm_up_ms=100))
        net["a"].spend(25_000)

    run(
        a="""
        import network, time
        from machine import ADC, Pin
        assert [ADC(Pin(n)).read_uv() for n in (32, 33, 35, 36)] == [142_000, 418_000, 1_975_000, 142_000]
        Pin(25, Pin.OUT).on(); time.sleep_ms(99)
        assert ADC(Pin(36)).read() == 0
        time.sleep_ms(1)
        assert ADC(Pin(36)).read_uv() == 2_000_000 and ADC(Pin(36), atten=ADC.ATTN_0DB).read_u16() == 65535
        unwired = ADC(Pin(34)).read_uv(); time.sleep(600)
        assert 1_100_000 < unwired < 2_300_000 and 0 < abs(ADC(Pin(34)).read_uv() - unwired) < 50_000
        assert raises(ValueError, ADC, Pin(5)) == ("invalid pin",)
        ADC(Pin(4)).read(); network.WLAN(0).active(True)
        raises(OSError, ADC(Pin(4)).read)
        """,
        prepare=wire,
        options={"battery_j": 100_000},
        seconds=700,
    )


def test_thermometers(run):
    def wire(net):
        net["a"].attach(DS18B20(4, -10.125, power_pin=25))
        net["a"].attach(DS18B20(4, lambda seconds: 21.5))
        net["a"].attach(DHT22(5, -3.4, 61.2))
        net["a"].attach(DHT22(18)).present = False

    run(
        a="""
        import dht, ds18x20, onewire, time
        from machine import Pin
        bus = ds18x20.DS18X20(onewire.OneWire(Pin(4)))
        assert len(bus.scan()) == 1
        Pin(25, Pin.OUT, value=1); bus.convert_temp()
        assert [bus.read_temp(rom) for rom in bus.scan()] == [85, 85]
        time.sleep_ms(750)
        assert [bus.read_temp(rom) for rom in bus.scan()] == [-10.125, 21.5]
        raises(onewire.OneWireError, ds18x20.DS18X20(onewire.OneWire(Pin(19))).convert_temp)
        air = dht.DHT22(Pin(5)); air.measure()
        assert (round(air.temperature() * 10), round(air.humidity() * 10)) == (-34, 612)
        assert raises(OSError, dht.DHT22(Pin(18)).measure) == (116,)
        """,
        prepare=wire,
    )


def test_only_the_watchdog_ends_a_hung_sensor(boards, runtime):
    source = "import dht, machine; print(machine.reset_cause()); machine.WDT(timeout=5000); dht.DHT22(4).measure()"
    net = boards(a=source, options={"runtime": runtime})
    net["a"].attach(DHT22(4)).hangs = True
    net.run(6)
    assert net["a"].console == "1\n3\n"


def test_bus_devices(run):
    class Inverter(SPIDevice):
        def transfer(self, data):
            return bytes(byte ^ 0xFF for byte in data)

    class Modem(UARTDevice):
        def received(self, data):
            self.send(data.upper() + b"\nOK\n")

    def wire(net):
        for device in (I2CDevice(0x76, {0xD0: b"\x60"}), Inverter(cs_pin=5), Modem(1)):
            net["a"].attach(device)

    run(
        a="""
        from machine import I2C, SPI, UART, Pin, SoftI2C
        i2c = SoftI2C(scl=Pin(22), sda=Pin(21))
        assert i2c.scan() == [0x76] and I2C(0).readfrom_mem(0x76, 0xD0, 1) == b"\\x60"
        i2c.writeto_mem(0x76, 7, b"ab"); i2c.writeto(0x76, b"\\x08")
        assert i2c.readfrom(0x76, 1) == b"b" and raises(OSError, i2c.readfrom, 0x77, 1) == (19,)
        select, spi = Pin(5, Pin.OUT, value=1), SPI(1, baudrate=1_000_000, sck=Pin(14))
        assert spi.read(1, 0x0F) == b"\\xff"
        select.off()
        assert spi.read(2, 0x0F) == b"\\xf0\\xf0"
        uart = UART(1, 9600, tx=17, rx=16, timeout=100); uart.write("at")
        assert (uart.any(), uart.readline(), uart.read(), uart.read()) == (0, b"AT\\n", b"OK\\n", None)
        """,
        prepare=wire,
    )


def test_stdin_overflows_unless_it_is_read(run):
    def feed(net):
        net["a"].serial_write(b"while booting")
        net.at(1_000_000, lambda: net["a"].serial_write(b"x" * 1000))
        net.at(3_000_000, lambda: net["a"].serial_write(b"y" * 1000))

    run(
        a="""
        import select, sys, time
        poller = select.poll(); poller.register(sys.stdin, select.POLLIN)
        time.sleep(2)
        assert sys.stdin.buffer.read(259) == b"x" * 259 and poller.poll(100) == []
        assert poller.poll() == [(sys.stdin, select.POLLIN)]
        assert sys.stdin.buffer.read(1000) == b"y" * 1000 and time.ticks_ms() == 3087
        """,
        prepare=feed,
    )


def test_stdout_and_ctrl_c(run):
    written = []

    def wire(net):
        net["a"].on_serial = lambda data: written.append((net.now_us, data))
        for time_us in (1_000_000, 2_000_000):
            net.at(time_us, lambda: net["a"].serial_write(b"\x03"))

    run(
        a="""
        import micropython, sys, time
        sys.stdout.buffer.write(b"\\n" * 1000)
        assert time.ticks_ms() == 418 + 75
        raises(KeyboardInterrupt, time.sleep, 5)
        micropython.kbd_intr(-1)
        assert sys.stdin.buffer.read(1) == b"\\x03"
        """,
        prepare=wire,
    )
    assert written[0] == (418_000 + 87_000, b"\n" * 1000)
    assert written[1][1] == b"end\r\n"

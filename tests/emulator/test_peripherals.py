"""LED strips, pulses, and the smaller parts of machine and esp32."""

import pytest

from wsn3d import InputError
from wsn3d.devices import DHT11, HCSR04, ChipTemperature, I2CDevice, LedStrip

IMPORTS = "import esp32, machine, time\nfrom machine import Pin, time_pulse_us\n"
DARK = (0, 0, 0)


def test_a_strip_shows_what_was_written_until_it_loses_power(boards, runtime):
    source = """
from neopixel import NeoPixel
if machine.reset_cause() == machine.PWRON_RESET:
    strip = NeoPixel(Pin(4), 3)
    strip.fill((1, 2, 3)); strip[-1] = [256 + 7, 8, -1]
    assert (len(strip), strip[2], bytes(strip.buf[:3])) == (3, (7, 8, 255), b"\\2\\1\\3")
    raises(TypeError, strip.fill, (0.5, 0, 0)); raises(IndexError, strip.__setitem__, 3, (0, 0, 0))
    start = time.ticks_us()
    strip.write()
    assert time.ticks_us() - start == 3 * 24 * 1.25
    strip[0] = (9, 9, 9)  # never written
    NeoPixel(Pin(4), 1).write()
machine.deepsleep(1000)
"""
    board = (net := boards(a=IMPORTS + source, options={"runtime": runtime}))["a"]
    net.run(5)
    assert board.pixels == {4: [DARK, (1, 2, 3), (7, 8, 255)]}
    board.reboot()
    assert board.pixels == {4: [DARK] * 3}


def test_an_attached_strip_has_its_own_order_length_and_power(run):
    source = """
from apa106 import APA106
from neopixel import NeoPixel
for strip in APA106(Pin(4), 3), NeoPixel(Pin(5), 1, bpp=4), NeoPixel(Pin(13), 1):
    strip.fill((1, 2, 3, 4)); strip.write()
Pin(2, Pin.OUT, value=1)
start = time.ticks_us()
machine.bitstream(14, 0, (1000, 2000, 4000, 6000), b"\\x01\\x03\\x00")
assert time.ticks_us() - start == 21 * 3 + 3 * 10
assert raises(ValueError, machine.bitstream, 14, 1, (1, 1, 1, 1), b"") == ("encoding",)
"""
    strips = LedStrip(4, 2, "RGB"), LedStrip(5, 2, "GRBW"), LedStrip(13, 1, power_pin=2)
    board = run(a=IMPORTS + source, prepare=lambda net: [*map(net["a"].attach, strips)])["a"]
    assert board.pixels == {4: [(1, 2, 3)] * 2, 5: [(1, 2, 3, 4), (0, 0, 0, 0)], 13: [DARK], 14: [(3, 1, 0)]}
    assert strips[1].history[0][0] - strips[0].history[0][0] == 40
    with pytest.raises(InputError, match="such as 'GRB'"):
        LedStrip(4, order="RGG")


def test_a_pulse_is_timed_or_times_out_at_either_edge(run):
    source = """
pin = Pin(4, Pin.IN)
# This comes due just before the first edge, and must not make it seem late.
machine.Timer(0, mode=0, period=999 - time.ticks_ms(), callback=lambda _: time.sleep_us(1500))
assert time_pulse_us(pin, 1, 1000) == -2
assert time_pulse_us(pin, 1, 2_000_000) == 1234
assert time_pulse_us(pin, 1, 1_500_000) == -1
assert time_pulse_us(pin, 1) == 500_000  # It is high already, so the timing starts at once.
"""

    def script(net):
        net["a"].pins.pulse(4, 1234, after_us=1e6)
        net["a"].pins.pulse(4, 2e6, after_us=2e6)

    run(a=IMPORTS + source, prepare=script)


@pytest.mark.parametrize("chip", [None, "esp32"])
def test_a_range_finder_answers_its_trigger(run, chip):
    source = """
trigger, echo = Pin(5, Pin.OUT), Pin(18, Pin.IN)
def fire():
    trigger.on(); time.sleep_us(10); trigger.off()
fire()
assert time_pulse_us(echo, 1, 30_000) == 2915
fire()
while not echo(): pass
start = time.ticks_us()
while echo(): pass
assert abs(time.ticks_us() - start - 2915) < 60
time.sleep(2)
fire()
assert time_pulse_us(echo, 1, 30_000) == -1
"""
    finder = HCSR04(5, 18, lambda seconds: 50 if seconds < 1 else 900)
    run(a=IMPORTS + source, options={"chip": chip}, prepare=lambda net: net["a"].attach(finder))


def test_the_dac_the_touch_pads_and_the_thermometers(run):
    source = """
import dht
dac = machine.DAC(Pin(25)); dac.write(51)
raises(ValueError, dac.write, 256); raises(ValueError, machine.DAC, Pin(4)); raises(OSError, machine.DAC, Pin(25))
assert machine.TouchPad(Pin(14)).read() < 500 < machine.TouchPad(Pin(4)).read()
raises(ValueError, machine.TouchPad, Pin(5))
assert esp32.raw_temperature() == 122
air = dht.DHT11(Pin(21)); air.measure()
assert (air.temperature(), air.humidity()) == (22, 40)
"""

    def wire(net):
        net["a"].pins.touch(14)
        net["a"].attach(ChipTemperature(50))
        net["a"].attach(DHT11(21, 21.6, 40))

    assert run(a=IMPORTS + source, prepare=wire)["a"].pins.dac == {25: pytest.approx(0.66)}
    run(a=IMPORTS + "assert esp32.mcu_temperature() == 45", options={"profile": "esp32-c3"})


def test_only_a_soft_i2c_does_a_transfer_in_parts(run):
    source = """
assert raises(OSError, machine.I2C(scl=Pin(22), sda=Pin(21)).start) == ("I2C operation not supported",)
bus, got = machine.I2C(-1, Pin(22), Pin(21)), bytearray(2)
assert isinstance(bus, machine.SoftI2C)
bus.start(); assert bus.write(b"\\x78\\x10") == 2 and bus.write(b"ab") == 2; bus.stop()
bus.start(); bus.write(b"\\x78\\x10"); bus.start(); assert bus.write(b"\\x79") == 1; bus.readinto(got); bus.stop()
assert got == b"ab"
bus.start(); assert bus.write(b"\\x20x") == 0; bus.stop()
"""
    net = run(a=IMPORTS + source, prepare=lambda net: net["a"].attach(I2CDevice(0x3C)))
    assert net["a"].console.startswith("Warning: I2C(-1, ...) is deprecated")

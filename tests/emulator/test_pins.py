"""Pins and wake sources, as machine_pin.c, modesp32.c and modmachine.c of MicroPython's ESP32 port have them."""

import pytest

from wsn3d import InputError

IMPORTS = "import esp32, machine, time\nfrom machine import PWM, Pin, Signal, Timer\n"
SLEEPER = """
def up(number):
    return Pin(number, Pin.IN, Pin.PULL_UP)
if machine.reset_cause() == machine.PWRON_RESET:
    {arm}
    machine.{sleep}(20_000)
print(machine.wake_reason(), machine.wake_pins())
"""
LOW = "trigger=Pin.WAKE_LOW"
TIMER = "4 ()"


def test_a_board_has_one_object_for_each_pin_and_timer(run):
    source = """
assert Pin(4) is Pin(4, Pin.IN) is Pin(Pin(4)) and Pin(4) != Pin(5)
assert {Pin(4): "door"}.get(Pin(4)) == "door"
assert Timer(1) is Timer(1) and Timer(-1) is not Timer(-1)
class Button(Pin):
    def __init__(self, number, name):
        super().__init__(number, Pin.IN, Pin.PULL_UP)
        self.name = name
left = Button(4, "left")
assert left() == 1 and left is not Button(4, "right") and left.name == "left"
seen = []
irq = left.irq(seen.append, Pin.IRQ_FALLING)
assert Pin(4).irq() is irq and irq.trigger() == Pin.IRQ_FALLING  # With no arguments it changes nothing.
time.sleep(2)
assert seen == [Pin(4)]
irq(); irq.trigger(0)
time.sleep(2)
assert len(seen) == 2
"""
    run(a=IMPORTS + source, prepare=lambda net: [net["a"].pins.pulse(4, 100, 0, after_us=at) for at in (1e6, 3e6)])


def test_pins_and_signals_are_written_as_on_a_board(run):
    source = """
led = Pin(2, Pin.OUT, value=1)
assert led.value(None) is None and led() == 0
line = Pin(5, Pin.OPEN_DRAIN, Pin.PULL_UP, value=1, drive=Pin.DRIVE_0)  # Something else holds it low.
line.toggle()
assert repr(line) == "Pin(5, mode=Pin.OUT, pull=Pin.PULL_UP, drive=Pin.DRIVE_0)"
lamp = Signal(4, Pin.OUT, value=1, invert=True)
assert (lamp(), Pin(4)()) == (1, 0)
lamp(0)
assert Pin(4)() == 1
raises(TypeError, Signal, led, Pin.OUT)
servo = PWM(Pin(13), 50, duty_ns=1_500_000)
servo.freq(100)
assert abs(servo.duty_ns() - 1_500_000) < 200
assert raises(ValueError, servo.duty, -1) == ("duty must be from 0 to 1023",)
raises(ValueError, servo.freq, 0)
raises(TypeError, servo.duty, 51.2)
fan = PWM(Pin(14)); fan.deinit()
assert raises(RuntimeError, fan.duty, 1) == ("PWM is inactive",)
assert "too short" in raises(ValueError, Timer, 0, period=0)[0]
"""
    pins = run(a=IMPORTS + source, prepare=lambda net: net["a"].pins.__setitem__(5, 0))["a"].pins
    pins[5] = None
    assert (pins[5], pins.pwm) == (0, {13: (100, 9830)})


@pytest.mark.parametrize(
    ("chip", "arm", "sleep", "printed"),
    [
        ("esp32", f"up(4).irq({LOW}, wake=machine.SLEEP)", "deepsleep", TIMER),
        ("esp32", f"up(4).irq({LOW}, wake=machine.DEEPSLEEP)", "lightsleep", TIMER),
        ("esp32", f"up(4).irq({LOW}, wake=machine.SLEEP | machine.DEEPSLEEP)", "deepsleep", "2 ()"),
        ("esp32", "esp32.wake_on_ext0(up(4)); up(4).irq(len)", "deepsleep", TIMER),
        ("esp32", "esp32.wake_on_ext0(up(4)); up(2).irq(None, Pin.WAKE_LOW)", "deepsleep", "2 ()"),
        ("esp32", "esp32.wake_on_ext0(Pin(2), True); esp32.wake_on_ext0(Pin(15))", "deepsleep", TIMER),
        ("esp32", "esp32.wake_on_ext1([up(4)]); esp32.wake_on_ext1(None)", "deepsleep", "3 (4,)"),
        ("esp32", "esp32.wake_on_ext1([up(4)]); esp32.wake_on_ext1([])", "deepsleep", TIMER),
        ("esp32-s3", "esp32.wake_on_ext1([up(5), up(4)])", "lightsleep", "3 (4,)"),
        ("esp32-c3", "esp32.wake_on_gpio([up(5), up(4)])", "deepsleep", "7 (4,)"),
        ("esp32", "machine.TouchPad(Pin(14)).config(500); esp32.wake_on_touch(True)", "deepsleep", "5 ()"),
        ("esp32", "machine.TouchPad(Pin(14)); esp32.wake_on_touch(True)", "lightsleep", TIMER),
    ],
)
def test_a_sleep_ends_only_by_what_is_armed_for_it(boards, runtime, chip, arm, sleep, printed):
    net = boards(a=IMPORTS + SLEEPER.format(arm=arm, sleep=sleep), options={"runtime": runtime, "profile": chip})
    net.run(10)
    assert net["a"].console == ""
    net["a"].pins[4] = 0
    if "Touch" in arm:
        net["a"].pins.touch(14)
    net.run(20)
    assert net["a"].console == printed + "\n"


def test_wake_sources_that_clash_are_refused(run):
    source = """
assert raises(ValueError, Pin(4).irq, None, Pin.WAKE_LOW, True) == ("bad wake value",)
assert raises(ValueError, Pin(21).irq, None, Pin.WAKE_LOW, 4) == ("invalid pin for wake",)
Pin(4).irq(None, Pin.WAKE_LOW, 4)
assert raises(ValueError, Pin(2).irq, None, Pin.WAKE_LOW, 4) == ("no resources",)
assert raises(ValueError, esp32.wake_on_touch, True) == ("no resources",)
esp32.wake_on_ext0(None)
esp32.wake_on_touch(True)
assert raises(ValueError, esp32.wake_on_ext0, Pin(4)) == raises(ValueError, esp32.wake_on_gpio) == ("no resources",)
esp32.wake_on_ext1([Pin(4)])
"""
    run(a=IMPORTS + source)


@pytest.mark.parametrize(
    ("chip", "names"),
    [
        ("esp32", "DAC TouchPad raw_temperature wake_on_ext0 wake_on_touch"),
        ("esp32-c3", "mcu_temperature"),
        ("esp32-s3", "TouchPad mcu_temperature wake_on_ext0 wake_on_touch"),
    ],
)
def test_a_chip_has_its_own_names_and_a_star_imports_no_others(run, chip, names):
    source = """
board = state = "mine"
from machine import *
from esp32 import *
assert board == state == "mine" and SoftI2C and PWM and wake_on_gpio
all_chips = "DAC TouchPad hall_sensor mcu_temperature raw_temperature wake_on_ext0 wake_on_touch"
print(*[name for name in all_chips.split() if name in globals()])
"""
    assert run(a=source, options={"profile": chip})["a"].console == names + "\nend\n"


def test_a_c3_is_slower_and_has_fewer_timers(run):
    source = """
assert raises(ValueError, machine.freq, 240_000_000)[0].endswith("or 160MHz")
assert raises(ValueError, Timer, 2)[0].endswith("only 2 hardware timers")
"""
    run(a=IMPORTS + source, options={"profile": "esp32-c3"})


def test_what_a_pin_cannot_do_is_among_the_events(run):
    source = "assert Pin(35, Pin.IN, Pin.PULL_UP)() == 0\nPin(4).irq(print, Pin.WAKE_HIGH)\ntime.sleep(2)"
    net = run(a=IMPORTS + source, options={"chip": "esp32"}, prepare=lambda net: net["a"].pins.pulse(4, 9, 1, 1e6))
    assert "gets no pull on pin 35" in net.story() and "interrupts on a level are not emulated" in net.story()
    assert net["a"].console == "end\n"


def test_a_pulse_or_touch_that_cannot_be_is_refused(boards):
    pins = boards(a="")["a"].pins
    with pytest.raises(InputError, match="width of 1 or more"):
        pins.pulse(4, 0)
    with pytest.raises(InputError, match="pin 5 of an ESP32 has no touch pad"):
        pins.touch(5)


def test_a_station_that_dozes_still_owns_the_second_adc(run):
    source = """#radio
wlan.connect("home", "password")
time.sleep(5)
for _ in range(20):
    time.sleep_ms(17)
    assert raises(OSError, machine.ADC(machine.Pin(4)).read) == (116,)
"""
    run(a=source, prepare=lambda net: net.add_access_point("home", "password", channel=6))

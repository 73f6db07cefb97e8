"""What differs from chip to chip: names, pins, wake sources and what sleep does to a pin."""

import pytest

CHIPS = ("esp32", "esp32-c3", "esp32-s3")
# A pin in the RTC domain, and one outside it, on every chip.
RTC, DIGITAL = 4, {"esp32": 18, "esp32-c3": 7, "esp32-s3": 38}
IMPORTS = "import esp32, machine, os, sys, time\nfrom machine import Pin\n"


@pytest.fixture
def board(boards, runtime):
    """board(source, **options) is one board, and `advance(seconds)` runs it."""

    def build(source, **options):
        net = boards(a=IMPORTS + source, options={"runtime": runtime} | options)
        return net["a"], net.run

    return build


@pytest.mark.parametrize("option", ["chip", "profile"])
@pytest.mark.parametrize(
    ("key", "name", "has_ext"),
    [
        ("esp32", "Generic ESP32 module with ESP32", True),
        ("esp32-c3", "ESP32C3 module with ESP32-C3", False),
        ("esp32-s3", "Generic ESP32S3 module with ESP32-S3", True),
    ],
)
def test_a_board_has_its_chips_name_and_wake_sources(run, option, key, name, has_ext):
    source = f"""
assert os.uname().machine == sys.implementation._machine == {name!r}
assert hasattr(esp32, "wake_on_ext0") == hasattr(esp32, "wake_on_ext1") == {has_ext}
from esp32 import *
assert ("wake_on_ext0" in globals(), "wake_on_gpio" in globals()) == ({has_ext}, True)
"""
    run(a=IMPORTS + source, options={option: key})


@pytest.mark.parametrize(
    ("options", "pins"),
    [
        ({"chip": "esp32"}, [*range(24), 25, 26, 27, *range(32, 40)]),
        ({"chip": "esp32-c3"}, [*range(14), 20, 21]),
        ({"chip": "esp32-s3"}, [*range(22), *range(33, 49)]),
        ({"profile": "esp32-c3"}, list(range(49))),
    ],
)
def test_only_a_named_chip_refuses_the_pins_that_it_lacks(run, options, pins):
    source = f"""
for number in range(-1, 51):
    if number in {pins}:
        Pin(number)
    else:
        assert raises(ValueError, Pin, number) == raises(ValueError, machine.PWM, number) == ("invalid pin",)
"""
    run(a=IMPORTS + source, options=options)


@pytest.mark.parametrize(
    ("key", "arm", "sleep", "reason"),
    [
        ("esp32", "esp32.wake_on_ext0(Pin(33, Pin.IN, Pin.PULL_UP), False)", "deepsleep", 2),
        ("esp32-s3", "esp32.wake_on_ext0(Pin(21, Pin.IN, Pin.PULL_UP), False)", "deepsleep", 2),
        ("esp32-s3", "esp32.wake_on_ext1(pulled_up(21, 7), False)", "deepsleep", 3),
        ("esp32", "esp32.wake_on_ext1(pulled_up(33, 32), False)", "deepsleep", 4),  # Here all must be low.
        ("esp32-c3", "esp32.wake_on_gpio(pulled_up(5, 3), False)", "deepsleep", 7),
        ("esp32-c3", "esp32.wake_on_gpio(pulled_up(21, 3), False)", "lightsleep", 7),
        ("esp32", "esp32.wake_on_gpio(pulled_up(21), False)", "lightsleep", 7),
        ("esp32-s3", "pulled_up(21)[0].irq(trigger=Pin.WAKE_LOW, wake=machine.SLEEP)", "lightsleep", 2),
        ("esp32-c3", "pulled_up(4)[0].irq(trigger=Pin.WAKE_LOW, wake=machine.DEEPSLEEP)", "deepsleep", 4),
    ],
)
def test_a_pin_wakes_the_chip_by_the_sources_that_it_has(board, key, arm, sleep, reason):
    source = f"""
def pulled_up(*numbers):
    return [Pin(number, Pin.IN, Pin.PULL_UP) for number in numbers]
if machine.reset_cause() == machine.PWRON_RESET:
    {arm}
    machine.{sleep}(20_000)
print(machine.wake_reason())
"""
    node, advance = board(source, chip=key)
    advance(10)
    assert node.console == ""
    for pin in 4, 5, 21, 33:
        node.pins[pin] = 0
    advance(20)
    assert node.console == f"{reason}\n"


@pytest.mark.parametrize(
    ("key", "source"),
    [
        ("esp32", "assert raises(ValueError, esp32.wake_on_ext0, Pin(21), False) == ('invalid pin',)"),
        ("esp32", "assert raises(ValueError, Pin(21).irq, None, Pin.WAKE_LOW, 4) == ('invalid pin for wake',)"),
        ("esp32-s3", "assert raises(ValueError, esp32.wake_on_ext1, [Pin(33)], False) == ('invalid pin',)"),
        ("esp32-s3", "esp32.wake_on_gpio([Pin(4)])\nassert 'on this chip' in raises(ValueError, machine.deepsleep)[0]"),
        ("esp32-c3", "esp32.wake_on_gpio([Pin(6)])\nassert 'wake-up pin' in raises(ValueError, machine.deepsleep)[0]"),
    ],
)
def test_a_pin_that_cannot_wake_the_chip_is_refused(run, key, source):
    run(a=IMPORTS + source, options={"chip": key})


@pytest.mark.parametrize("key", CHIPS)
@pytest.mark.parametrize(
    ("option", "hold", "deep_hold", "kept"),
    [
        ("chip", False, True, [0, 0]),
        ("chip", True, False, [1, 0]),
        ("chip", True, True, [1, 1]),
        ("profile", True, False, [1, 1]),
    ],
)
def test_an_output_floats_in_deep_sleep_unless_it_is_held(board, key, option, hold, deep_hold, kept):
    pins = (RTC, DIGITAL[key])
    source = f"""
if machine.reset_cause() == machine.PWRON_RESET:
    for number in {pins}:
        Pin(number, Pin.OUT, value=1, hold={hold})
    esp32.gpio_deep_sleep_hold({deep_hold})
machine.deepsleep(10_000)
"""
    node, advance = board(source, **{option: key})
    for boots, seconds in (1, 5), (2, 11):
        advance(seconds)
        assert (node.state, node.boots) == ("deep_sleep", boots)
        assert [node.pins[pin] for pin in pins] == [not node.pins.is_floating(pin) for pin in pins] == kept
    node.power_off()
    assert all(map(node.pins.is_floating, pins))


@pytest.mark.parametrize(
    ("options", "floats"),
    [
        ({"chip": "esp32"}, False),
        ({"chip": "esp32-c3"}, True),
        ({"chip": "esp32-s3"}, True),
        ({"profile": "esp32-c3"}, False),
    ],
)
def test_the_later_chips_let_go_of_their_pins_in_light_sleep(board, options, floats):
    source = """
Pin(4, Pin.OUT, value=1)
Pin(5, Pin.OUT, value=1, hold=True)
Pin(2, Pin.IN, Pin.PULL_UP).irq(print)
machine.lightsleep(10_000)
"""
    node, advance = board(source, **options)
    advance(5)
    assert [node.pins.is_floating(pin) for pin in (4, 5, 2)] == [floats, False, floats]
    assert [node.pins[pin] for pin in (4, 5, 2)] == [not floats, 1, not floats]
    advance(10)
    assert ([node.pins[pin] for pin in (4, 5, 2)], node.console) == ([1, 1, 1], "")


@pytest.mark.parametrize("option", ["chip", "profile"])
def test_changes_to_a_held_pin_wait_for_the_next_hold_argument_only_on_a_named_chip(board, option):
    source = """
pin = Pin(4)
if machine.reset_cause() == machine.PWRON_RESET:
    pin.init(Pin.OUT, value=1, hold=True)
    pin.off()
    print(pin())
    pin.init(hold=False)
    print(pin())
    pin.init(hold=True)
    pin.init(value=1, hold=True)
    print(pin())
    machine.deepsleep(1000)
print(pin())
pin.init(hold=False)
print(pin())
"""
    node, advance = board(source, **{option: "esp32"})
    advance(10)
    # After deep sleep a real chip has forgotten that the pin was an output.
    assert node.console.split() == list("10110" if option == "chip" else "11111")


@pytest.mark.parametrize(("key", "is_refused"), [("esp32", True), ("esp32-c3", True), ("esp32-s3", False)])
def test_with_no_chip_named_pin_34_is_an_output_only_where_the_chip_has_it_as_one(run, key, is_refused):
    source = "assert raises(ValueError, Pin, 34, Pin.OUT) == ('pin can only be input',)"
    run(a=IMPORTS + (source if is_refused else "Pin(34, Pin.OUT)"), options={"profile": key})


@pytest.mark.parametrize("option", ["chip", "profile"])
@pytest.mark.parametrize(("key", "count"), [("esp32", 0), ("esp32-c3", 1)])
def test_a_wake_that_can_never_come_is_among_the_events(run, option, key, count):
    net = run(a=IMPORTS + "Pin(4).irq(trigger=Pin.WAKE_HIGH, wake=machine.DEEPSLEEP)", options={option: key})
    assert sum("will not wake on pin 4" in what for _, _, what in net.events) == count

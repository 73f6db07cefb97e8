"""A string of DS18B20s: a name gives its own probe's temperature, or null."""

import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from node_firmware.drivers._probe_names import name_probes
from node_firmware.records import MAX_VALUES
from sink_controller.site.rom_codes import onewire_crc
from sink_controller.site.sensors import awake_ms
from wsn3d.devices import DS18B20

STRING = {"name": "ground", "driver": "ds18b20", "pin": 4, "probes": ["10cm", "30cm", "60cm"]}


def rom(serial):
    start = bytes([0x28, serial, 0, 0, 0, 0, 0])
    return (start + bytes([onewire_crc(start)])).hex()


@pytest.fixture
def string(bench):
    """Each probe is as warm as it is deep."""

    def build(entry=STRING, **options):
        node = bench(entry, chip="esp32-c3", **options)
        for device, celsius in zip(node.devices, (10, 30, 60), strict=True):
            device.celsius = celsius
        node.depths = lambda: list(node.read().values())
        return node

    return build


def test_a_probe_keeps_its_depth_when_another_fails_or_is_replaced_and_after_a_power_loss(string, runtime):
    node = string(runtime=runtime)
    assert node.read() == {"ground_10cm": 10, "ground_30cm": 30, "ground_60cm": 60}
    assert f"probe 30cm on pin 4 is {node.devices[1].rom.hex()}" in node.board.console
    node.devices[0].present = False
    assert node.depths() == [None, 30, 60]
    node.board.attach(DS18B20(4, 11, rom=rom(255)))  # It is last in the order of codes.
    node.board.reboot()
    assert node.depths() == [11, 30, 60]
    commits = node.board.flash.nvs_commits
    node.board.reboot()
    node.devices[1].present = False
    assert node.depths() == [11, None, 60]
    node.devices[1].present = True
    assert node.depths() == [11, 30, 60]
    assert node.board.flash.nvs_commits == commits


def test_two_probes_replaced_at_once_give_null_until_the_scenario_names_them(string):
    node = string()
    node.read()
    node.devices[0].present = node.devices[2].present = False
    node.board.attach(DS18B20(4, 11, rom=rom(2)))
    node.board.attach(DS18B20(4, 61, rom=rom(1)))
    assert node.depths() == [None, 30, None]
    assert rom(1) in node.board.console
    node.configure(STRING | {"roms": {"10cm": rom(2), "60cm": rom(1)}})
    assert node.depths() == [11, 30, 61]
    node.configure(STRING)
    assert node.depths() == [11, 30, 61]


def test_a_string_that_is_short_of_a_probe_at_first_is_not_guessed(string):
    node = string()
    node.devices[0].present = False
    assert node.depths() == [None] * 3
    node.devices[0].present = True
    assert node.depths() == [10, 30, 60]


def test_given_codes_win_over_their_order_and_are_never_replaced(string):
    node = string(STRING | {"roms": {"10cm": rom(3), "30cm": rom(1), "60cm": rom(2)}})
    assert node.depths() == [10, 30, 60]
    node.devices[1].present = False
    node.board.attach(DS18B20(4, 31))
    assert node.depths() == [10, None, 60]


def test_names_follow_their_probes_through_changes_of_the_settings(string):
    node = string()
    node.read()
    node.devices[0].present = False
    node.board.attach(DS18B20(4, 11, rom=rom(255)))
    node.read()  # From here on, the order of the codes would mislead.
    node.configure(STRING | {"probes": ["60cm", "10cm", "30cm"]})
    assert node.depths() == [60, 11, 30]
    node.configure(STRING | {"name": "soil", "probes": ["low", "top", "middle"]})
    assert node.depths() == [60, 11, 30]
    node.configure(STRING | {"probes": ["low"]})
    assert node.depths() == [60]
    node.board.attach(DS18B20(4, 20, rom=rom(0)))
    for device in node.devices:
        device.pin = 5
    node.configure(STRING | {"pin": 5, "probes": ["top", "new", "middle", "low"]})
    assert node.depths() == [11, 20, 30, 60]


def test_a_probe_whose_answer_or_code_is_garbled_fails_alone(string, runtime):
    node = string(runtime=runtime)
    node.read()
    for device, garbage in zip(node.devices, (b"\x01" * 9, bytes(9)), strict=False):
        device.read = lambda count, device=device, garbage=garbage: (
            garbage if DS18B20.read(device, count) != b"\xff" * count else b"\xff" * count
        )
    assert node.depths() == [None, None, 60]
    del node.devices[0].read, node.devices[1].read
    node.devices[2].rom = node.devices[2].rom[:7] + bytes([node.devices[2].rom[7] ^ 1])
    assert node.depths() == [10, 30, None]


def test_two_strings_may_use_the_same_names_and_change_places(bench):
    east, west = STRING | {"name": "east"}, STRING | {"name": "west", "pin": 5}
    node = bench(east, west)
    for celsius, device in enumerate(node.devices):
        device.celsius = celsius + 1
    node.read()
    node.devices[0].present = False
    node.board.attach(DS18B20(4, 7, rom=rom(255)))
    assert list(node.read().values()) == [7, 2, 3, 4, 5, 6]
    for device in node.devices:
        device.pin = 9 - device.pin
    node.configure(east | {"pin": 5}, west | {"pin": 4})
    assert list(node.read().values()) == [7, 2, 3, 4, 5, 6]


def test_the_longest_string_converts_once_and_is_remembered(bench, runtime):
    node = bench(STRING | {"probes": [f"{n:024}" for n in range(MAX_VALUES)]}, chip="esp32-c3", runtime=runtime)
    assert None not in node.read().values()
    node.board.reboot()
    node.devices[0].present = False
    assert list(node.read().values()).count(None) == 1
    assert node.took_ms == pytest.approx(awake_ms(node.sensors, "a"), rel=0.05)
    assert node.took_ms < 1750


def test_the_manuals_script_lists_the_probes(string, runtime):
    node = string(runtime=runtime)
    page = (Path(__file__).parents[2] / "docs/sensors.md").read_text()
    node.board.files["main.py"] = re.search(r"```python\n(# probes.py\n.*?)```", page, re.DOTALL)[1].encode()
    node.fleet.run(2)
    assert f"{node.devices[2].rom.hex()} 60.0" in node.board.console


def test_a_probe_that_came_with_no_name_left_does_not_take_one_that_falls_vacant(string):
    node = string()
    node.read()
    node.board.attach(DS18B20(4, 99))
    assert node.depths() == [10, 30, 60]
    node.devices[1].present = False
    assert node.depths() == [10, None, 60]
    node.board.attach(DS18B20(4, 31))
    assert node.depths() == [10, 31, 60]


def named(*steps):
    """Each step is the names in the settings, and the probes that answer. Returns the last step's probes by name."""
    string = None
    for names, found in steps:
        string = name_probes(string, {"pin": 4, "probes": list(names)}, list(found))
    return "".join(probe or "-" for probe in string["roms"])


@pytest.mark.parametrize(
    ("names", "found", "probes"),
    [
        ("xb", "123", "12"),
        ("xb", "12", "12"),
        ("xbcd", "0123", "1230"),
        ("daxc", "1234", "4123"),
        ("xb", "1234", "42"),  # The new probe is the one that the new name is for.
        ("ax", "123", "1-"),
        ("abxy", "1234", "12--"),
        ("wxyz", "1234", "----"),
        ("xyb", "1234", "--2"),
        ("cx", "123", "3-"),
    ],
)
def test_a_probe_is_renamed_beside_other_changes_only_where_the_kept_names_show_which(names, found, probes):
    assert named(("abc", "123"), (names, found)) == probes


def test_an_unclear_rename_is_mended_by_two_updates_even_if_the_probe_missed_a_reading():
    unclear = [("ab", "13"), ("axy", "123"), ("axy", "12"), ("axy", "123")]
    assert named(*unclear) == "1--"
    assert named(*unclear, ("aby", "123"), ("axy", "123")) == "132"
    assert named(("ab", "13"), ("xyz", "123"), ("abz", "123"), ("xyz", "123")) == "132"
    assert named(("abc", "123"), ("ax", "123"), ("ac", "123"), ("ax", "123")) == "13"


NAMES = ["a", "b", "c"]
EVENTS = st.tuples(st.sampled_from(["flicker", "replace"]), st.integers(0, 20), st.integers(0, 9))


@given(st.booleans(), st.lists(st.lists(EVENTS, max_size=3), max_size=12))
def test_whatever_happens_to_a_named_string_no_name_gets_a_probe_from_another_depth(has_extra, readings):
    """Any probe may fall silent or come back. A replacement works at its first reading, and the old one not then."""
    spec, depths = {"pin": 4, "probes": NAMES}, dict(zip("123", NAMES, strict=True))
    string = name_probes(None, spec, list(depths))
    if has_extra:
        depths["0"] = "elsewhere"
        string = name_probes(string, spec, list(depths))
    silent = set()
    for events in readings:
        touched = set()
        for event, number, rank in events:
            if (probe := sorted(depths)[number % len(depths)]) in touched:
                continue
            if event == "flicker":
                silent ^= {probe}
            elif probe in string["roms"]:
                depths[new := f"{rank}-{len(depths)}"] = depths[probe]
                silent.add(probe)
                touched |= {probe, new}
        string = name_probes(string, spec, [probe for probe in depths if probe not in silent])
        assert [depths[probe] for probe in string["roms"]] == NAMES

"""Names and codes: a value keeps its label whatever settings its board holds."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from node_firmware import records
from sink_controller.errors import InputError
from sink_controller.site.quantities import (
    Quantity,
    codes_of,
    decode,
    name_unknown,
    names_and_units,
    quantities_of,
)
from sink_controller.site.scenario import scenario_from
from sink_controller.site.sensors import SensorTable, board_specs, check_sensors

SOIL = SensorTable(name="soil", pin=34, unit="%", calibration=[[2400, 0], [1100, 100]])
AIR = SensorTable(name="air", driver="dht22", pin=4, nodes=[7])
WATER = SensorTable(name="water", driver="ds18b20", pin=5)
RELEASE_SOIL = 155  # as the first release wrote it into settings.json


def sent(sensors, *counts, node="7"):
    """What a board that was flashed with these entries sends, once it has been through a record."""
    codes = [code for spec in board_specs(sensors, node) for code in spec["codes"]]
    return records.parse_reading(records.reading(b"node", 1, 0, 0, list(zip(codes, counts, strict=True))))[3]


def labelled(sensors, counts, node="7"):
    return decode(quantities_of(sensors, node), counts).values


def clashing(code_of):
    """The first two entries that `code_of` cannot tell apart."""
    seen = {}
    for number in range(5000):
        entry = SensorTable(name=f"s{number}")
        if (twin := seen.setdefault(code_of(quantities_of([entry], "7")[0]), entry)) is not entry:
            return twin, entry
    raise AssertionError("no clash")


def test_with_no_entries_there_is_one_value():
    assert names_and_units([]) == [("value", "mV")]
    assert labelled([], sent([], 1234)) == {"value": 1234}


def test_values_come_in_their_units_and_a_failure_stays_one():
    sensors = [SOIL, AIR, WATER]
    assert labelled(sensors, sent(sensors, 1750, -3_500, 81_200, None)) == {
        "soil": 50,
        "air_temperature": -3.5,
        "air_humidity": 81.2,
        "water": None,
    }


def test_each_node_has_its_own_values():
    assert names_and_units([SOIL, AIR], "1") == [("soil", "%")]
    assert (
        names_and_units([SOIL, AIR], "7")
        == names_and_units([SOIL, AIR])
        == [("soil", "%"), ("air_temperature", "°C"), ("air_humidity", "%")]
    )


def test_the_codes_on_flashed_boards_never_change():
    assert codes_of([SOIL, AIR], "7") == [[27932], [19135, 21961]]
    assert [each.release_code for each in quantities_of([SOIL, AIR], "7")] == [RELEASE_SOIL, 22, 54]


def test_an_edited_scenario_does_not_mislabel_an_old_board():
    from_old_board = sent([SOIL, WATER], 1750, 12_000)
    [[code]] = codes_of([WATER], "7")
    assert labelled([AIR, WATER, SOIL], from_old_board) == {"soil": 50, "water": 12}
    assert labelled([SOIL], from_old_board) == {"soil": 50, f"unknown_{code}": 12_000}
    rewired = SensorTable(name="water", driver="adc", pin=35)
    assert labelled([SOIL, rewired], from_old_board) == {"soil": 50, f"unknown_{code}": 12_000}


def test_names_whose_codes_clash_both_move():
    first, second = clashing(lambda quantity: quantity.code)
    check_sensors([first, second])
    assert labelled([second, first], sent([first, second], 1, 2)) == {first.name: 1, second.name: 2}
    for alone in first, second:
        [[code]] = codes_of([alone], "7")
        assert labelled([first, second], sent([alone], 1)) == {f"unknown_{code}": 1}


def test_a_clash_on_one_node_leaves_the_others_alone():
    first, second = clashing(lambda quantity: quantity.code)
    sensors = [first, second.model_copy(update={"nodes": ("7",)})]
    assert codes_of(sensors, "1") == codes_of([first], "1") != codes_of(sensors, "7")[:1]


def test_a_code_of_the_first_release_keeps_its_label_unless_two_values_fit_it():
    assert labelled([WATER, SOIL], {RELEASE_SOIL: 1750}) == {"soil": 50}
    first, second = clashing(lambda quantity: quantity.release_code)
    code = quantities_of([first], "7")[0].release_code
    assert labelled([first, second], {code: 5}) == {f"unknown_{code}": 5}


def test_42_probes_each_have_a_name_of_their_own():
    sensors = [SensorTable(name=f"probe_{node}", pin=34, nodes=[node]) for node in range(42)]
    check_sensors(sensors)
    for node in map(str, range(42)):
        assert labelled(sensors, sent(sensors, 5, node=node), node) == {f"probe_{node}": 5}


def test_the_fullest_reading_fits_a_record():
    sensors = [SensorTable(name=f"s{number}") for number in range(records.MAX_VALUES)]
    check_sensors(sensors)
    assert list(labelled(sensors, sent(sensors, *range(32))).values()) == list(range(32))


def test_the_first_quantity_that_has_a_code_wins():
    [soil] = quantities_of([SOIL], "7")
    stale = Quantity.model_validate_json(soil.model_dump_json()).model_copy(update={"name": "stale"})
    assert decode([soil, stale], {soil.code: 1750}).values == {"soil": 50}
    assert decode([stale, soil], {soil.code: 1750}).values == {"stale": 50}


_KNOWN = quantities_of([SOIL, AIR, WATER], "7")
_CODES = st.sampled_from([code for each in _KNOWN for code in (each.code, each.release_code)]) | st.integers(0, 65535)


@given(st.dictionaries(_CODES, st.none() | st.integers(-(2**31), 2**31 - 1)))
def test_no_value_is_ever_dropped_and_an_unknown_one_can_be_named_later(counts):
    at_once = decode(_KNOWN, counts)
    assert len(at_once.values) == len(counts)
    assert name_unknown(_KNOWN, decode(_KNOWN[2:], counts)) == at_once


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([{"name": "a b"}], "only letters"),
        ([{"name": "unknown_5"}], "choose another name"),
        ([{"name": "a", "driver": "dht22", "pin": 4}, {"name": "a_humidity"}], "used twice on each node"),
        ([{"name": "a", "nodes": [1, 2]}, {"name": "a", "nodes": [2, 3]}], 'used twice on node "2"'),
        ([{"name": "a-b"}, {"name": "a_b", "nodes": [3]}], 'used twice on node "3"'),
        ([{"name": f"s{number}"} for number in range(33)], "each node has 33 values, and a reading holds 32"),
    ],
)
def test_a_scenario_whose_values_cannot_be_told_apart_is_refused(tmp_path, entries, message):
    with pytest.raises(InputError, match=message):
        scenario_from({"nodes": {"count": 3}, "sensors": entries}, tmp_path / "site.toml")

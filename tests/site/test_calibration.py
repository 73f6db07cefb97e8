"""Curves from a scenario and from a file: which value of which node gets which, and what is refused."""

import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sink_controller.errors import InputError
from sink_controller.site.build import build_site
from sink_controller.site.formats.curves import read_curves
from sink_controller.site.quantities import decode, names_and_units, quantities_of
from sink_controller.site.scenario import load_scenario, scenario_from
from sink_controller.site.snapshot import load_site, save_site

SOIL = {"name": "soil", "pin": 34, "unit": "%"}
FROM_FILE = SOIL | {"calibration_file": "curves.csv"}
AIR = {"name": "air", "driver": "dht22", "pin": 4}
HEADER = "node,name,raw,value\n"
ROWS = "a,soil,2400,0\na,soil,1100,100\nb,soil,2000,0\nb,soil,1000,50\n"


@pytest.fixture
def load(tmp_path):
    """load(entries, text of curves.csv) is a scenario with the nodes a and b."""

    def loaded(entries, text=HEADER + ROWS):
        (tmp_path / "curves.csv").write_text(text, encoding="utf-8")
        nodes, sinks = {"positions": {"a": (9, 0), "b": (0, 9)}}, [{"id": "S", "x": 0, "y": 0}]
        return scenario_from({"nodes": nodes, "sinks": sinks, "sensors": entries}, tmp_path / "site.toml")

    return loaded


def decoded(scenario, node, *counts):
    own = quantities_of(scenario.sensors, node)
    return decode(own, {each.code: count for each, count in zip(own, counts, strict=True)})


@pytest.mark.parametrize(("mv", "value"), [(0, -10), (100, 0), (150, 5), (200, 10), (300, 50), (400, 90), (500, 130)])
def test_a_curve_joins_its_points_and_runs_on(load, mv, value):
    scenario = load([{"name": "level", "calibration": [[400, 90], [100, 0], [200, 10]]}])
    assert decoded(scenario, "a", mv).values == {"level": value}


@pytest.mark.parametrize(
    ("points", "mv", "text"),
    [
        ([[2400, 0], [1100, 100]], 1496, "69.54"),
        ([[2400, 0], [1100, 1]], 1496, "0.6954"),
        ([[0, 0.5], [1000, 1000.5]], 100, "100.5"),
        ([[0, 0], [3, 1000]], 1, "333.0"),
        ([[0, 1 / 8], [1000, 1 / 8]], 7, "0.125"),
        ([[0, -0.001], [1000, 100]], 0, "0.0"),
    ],
)
def test_a_value_has_the_digits_that_one_count_can_change(load, points, mv, text):
    assert repr(decoded(load([SOIL | {"calibration": points}]), "a", mv).values["soil"]) == text


@given(st.floats(1e-6, 1e6), st.floats(-1e3, 1e3), st.integers(0, 3300))
def test_rounding_costs_at_most_a_quarter_of_a_count(slope, offset, mv):
    entry = SOIL | {"calibration": [[0, offset], [1000, offset + 1000 * slope]]}
    value = decoded(scenario_from({"nodes": {"count": 1}, "sensors": [entry]}), "1", mv).values["soil"]
    assert value == pytest.approx(offset + slope * mv, abs=0.2501 * slope, rel=0)


def test_entries_share_a_name_to_give_each_probe_its_curve(load):
    first = SOIL | {"nodes": ["a"], "calibration": [[2400, 0], [1100, 100]]}
    scenario = load([first, first | {"nodes": ["b"], "calibration": [[2000, 0], [1000, 50]]}])
    a, b = decoded(scenario, "a", 1750), decoded(scenario, "b", 1750)
    assert (a.values, b.values, a.raw, b.raw) == ({"soil": 50}, {"soil": 12.5}, {"soil": 1750}, {"soil": 1750})
    assert a.curves != b.curves
    assert names_and_units(scenario.sensors) == [("soil", "%")]
    assert names_and_units(load([first, {"name": "soil", "nodes": ["b"]}]).sensors) == [("soil", "")]


def test_each_value_of_an_entry_has_its_own_curve_and_unit(load):
    scenario = load([AIR | {"calibration": {"temperature": [[0, 32], [100, 212]]}, "unit": {"temperature": "°F"}}])
    reading = decoded(scenario, "a", 10_000, 81_200)
    assert (reading.values, reading.raw) == ({"air_temperature": 50, "air_humidity": 81.2}, {"air_temperature": 10})
    assert names_and_units(scenario.sensors) == [("air_temperature", "°F"), ("air_humidity", "%")]


def test_each_probe_of_a_string_has_its_curve_from_the_entry_or_the_file(load):
    string = {"name": "ground", "driver": "ds18b20", "pin": 4, "probes": ["10cm", "30cm", "60cm"], "unit": "°C"}
    string |= {"calibration": {"30cm": [[0, 1], [10, 11]]}, "calibration_file": "curves.csv"}
    scenario = build_site(load([string], HEADER + "b,ground_60cm,0,2\nb,ground_60cm,10,12\n")).scenario
    assert [list(decoded(scenario, node, *[5000] * 3).values.values()) for node in "ab"] == [[5, 6, 5], [5, 6, 7]]
    assert {unit for _, unit in names_and_units(scenario.sensors)} == {"°C"}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (AIR | {"unit": "F"}, "2 values in different units.*unit.temperature"),
        (AIR | {"calibration": [[0, 0], [1, 1]]}, "calibration.temperature"),
        (AIR | {"calibration": {"temp": [[0, 0], [1, 1]]}}, '"temp", which is not its value: use "temperature" or'),
        (AIR | {"calibration": {"humidity": [[0, 0]]}}, "sensors.0.calibration.humidity: give two or more"),
        (SOIL | {"calibration": [[1, 2]]}, "sensors.0.calibration: give two or more"),
        (SOIL | {"calibration": [[1, 2], [1, 3]]}, "raw values differ"),
        (SOIL | {"calibration": [[1, 2], [2, float("nan")]]}, "finite"),
        (SOIL | {"calibration": "curves.csv"}, "name a file with calibration_file"),
        (SOIL | {"calibration_file": "curve.csv"}, "does not exist. Did you mean curves.csv"),
    ],
)
def test_a_bad_key_is_refused_in_one_line(load, entry, message):
    with pytest.raises(InputError, match=message) as caught:
        load([entry])
    assert "\n" not in str(caught.value)


def test_one_file_serves_several_entries_and_the_entrys_own_curve_fills_its_gaps(load):
    text = HEADER + "a,soil,2400,0\nb,air_humidity,0,2\na,soil,1100,100\nb,air_humidity,100,102\n"
    air = AIR | {"calibration_file": "curves.csv", "unit": {"humidity": "%"}}
    scenario = build_site(load([FROM_FILE | {"calibration": [[0, 0], [1000, 1]]}, air], text)).scenario
    assert list(decoded(scenario, "a", 1750, 5000, 50_000).values.values()) == [50, 5, 50]
    assert list(decoded(scenario, "b", 1750, 5000, 50_000).values.values()) == [1.75, 5, 52]


def test_a_snapshot_keeps_the_curves_when_their_file_is_gone(load, tmp_path):
    save_site(build_site(load([FROM_FILE])), tmp_path / "out")
    (tmp_path / "curves.csv").unlink()
    assert decoded(load_site(tmp_path / "out").scenario, "b", 1750).values == {"soil": 12.5}


@pytest.mark.parametrize(
    ("entries", "text", "message"),
    [
        ([FROM_FILE], ROWS, "no header.*node,name,raw,value"),
        ([FROM_FILE], "node,name,raw,value,Value (%)\n" + ROWS, "columns 4 and 5 could both be value"),
        ([FROM_FILE], HEADER + ROWS + "a,soil,wet,3\n", "row 6: raw 'wet' is not a number"),
        ([FROM_FILE], HEADER + ROWS + ",soil,5,3\n", "row 6: node is empty"),
        ([FROM_FILE], HEADER + ROWS + "a,soil,5,3,5\n", "row 6: more cells than columns"),
        ([FROM_FILE], HEADER + ROWS + "a,soil,1100,99\n", "row 6: row 3 gives 'soil' on node 'a' another value"),
        ([FROM_FILE], HEADER + ROWS + "A,soil,5,3\n", "row 6: this is the only point"),
        ([FROM_FILE], HEADER + ROWS.replace("2400", '"2,400"'), "row 2: raw '2,400' could be 2400 or 2.4000"),
        ([FROM_FILE], (HEADER + ROWS).replace(",", ";").replace("2400", "2.400"), "row 2: raw '2.400' could be"),
        ([FROM_FILE], HEADER + ROWS.replace("b,soil", "b,soyl"), "row 4: .* 'soyl'. Did you mean soil"),
        ([FROM_FILE], HEADER + ROWS.replace("b,", "B,"), "row 4: no node has the id 'B'. Did you mean b"),
        ([FROM_FILE | {"nodes": ["a"]}], HEADER + ROWS, "row 4: node 'b' has no 'soil'"),
        ([FROM_FILE | {"nodes": ["a"]}, SOIL | {"nodes": ["b"]}], HEADER + ROWS, "row 4: .* Set its calibration_file"),
        ([FROM_FILE], HEADER + "a,soil,0,0\na,soil,1,1\n", 'no curve for "soil" on node b'),
        ([FROM_FILE | {"unit": None}], HEADER + "a,soil,0,0\na,soil,1,1\n", 'on node b.*set unit = "mV"'),
        ([FROM_FILE], HEADER, 'no curve for "soil" on node a, b'),
        ([FROM_FILE], "PK\3\4", "Save the calibration as CSV"),
    ],
)
def test_a_bad_file_is_refused_by_its_name_and_row(load, entries, text, message):
    with pytest.raises(InputError, match=f"curves.csv.*{message}"):
        build_site(load(entries, text))


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffProbes, May\r\n\r\nNode ID;Sensor;Raw (mV);Value (%)\r\na;soil;2.400;0\r\na;soil;1.100;41,5\r\n",
        'note,value,raw,value name,node\ndry,0,"2,400",soil,a\n# again,\nwet,41.5%,"1,100",soil,a\n',
        "node\tname\traw\tvalue\na\tsoil\t1100\t41.5\na\tsoil\t2400\t0\na\tsoil\t2400\t0\n",
    ],
)
def test_a_file_is_read_as_spreadsheets_save_it(tmp_path, text):
    (tmp_path / "curves.csv").write_text(text, encoding="utf-8", newline="")
    assert [each[1:] for each in read_curves(tmp_path / "curves.csv")] == [("a", "soil", ((1100, 41.5), (2400, 0)))]


def test_the_file_lies_beside_the_scenario_and_a_bridge_reads_it_without_numpy(tmp_path):
    (tmp_path / "curves.csv").write_text(HEADER + ROWS)
    path = tmp_path / "site.toml"
    path.write_text('nodes.count = 1\n[[sensors]]\nname = "soil"\ncalibration_file = "curves.csv"\n')
    assert decoded(load_scenario(path), "a", 1750).values == {"soil": 50}
    code = "import sys, sink_controller.site.scenario as s; s.load_scenario(sys.argv[1]); exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, path], check=False).returncode == 0


def test_the_unit_that_a_refusal_asks_for_is_accepted_for_a_part_with_several(load):
    entry = AIR | {"calibration_file": "curves.csv"}
    text = HEADER + "a,air_temperature,0.3,0\na,air_temperature,25.2,25\n"
    with pytest.raises(InputError, match=r'set unit\.temperature = "°C"'):
        build_site(load([entry], text))
    assert build_site(load([entry | {"unit": {"temperature": "°C"}}], text)).warnings == ()

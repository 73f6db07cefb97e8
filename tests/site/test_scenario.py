import re
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sink_controller.errors import InputError
from sink_controller.site.scenario import Scenario, load_scenario, scenario_from, table_at

ROOT = Path(__file__).parents[2]
BASE = '[nodes]\nfile = "n.csv"\n[[sinks]]\nid = "east"\nx = 1\ny = 2\n[[sinks]]\nid = 7\nat = "summit"\n'


@pytest.fixture
def load(tmp_path):
    def read(*overrides, text=BASE):
        (tmp_path / "farm.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_scenario(tmp_path / "farm.toml", overrides)

    return read


def all_keys(keys=()):
    for name in table_at(keys).model_fields:
        yield from all_keys((*keys, name)) if table_at((*keys, name)) else [(*keys, name)]


def test_defaults(load, tmp_path):
    scenario = load()
    assert (scenario.name, scenario.seed, scenario.terrain) == ("farm", 1, None)
    assert scenario.nodes.file == tmp_path / "n.csv"
    assert [(sink.id, sink.antenna_m) for sink in scenario.sinks] == [("east", 3), ("7", 3)]
    assert (scenario.plan.k, scenario.plan.round_s, scenario.radio.range_m) == ("70%", 60, 110)
    assert scenario.emulator.start == datetime(2026, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("k", "nodes", "sinks", "each"),
    [("70%", 50, 3, 12), ("70%", 50, 1, 35), ("7%", 100, 1, 7), ("0.1%", 3, 2, 1), (30, 9, 2, 30), ("all", 9, 1, None)],
)
def test_k_is_rounded_up_exactly(load, k, nodes, sinks, each):
    assert load(f"plan.k={k}").plan.k_per_sink(nodes, sinks) == each


def test_set_takes_toml_or_text_and_picks_list_entries(load, tmp_path):
    scenario = load("name=007", "radio.long_range=true", "sinks.antenna_m=5", "sinks.east.x=9", "radio.links=/l.csv")
    assert (scenario.name, scenario.radio.long_range, scenario.radio.links) == ("007", True, Path("/l.csv"))
    assert [(sink.x, sink.antenna_m) for sink in scenario.sinks] == [(9, 5), (None, 5)]
    assert load("terrain.file=t.tif").terrain.file == (tmp_path / "t.tif",)


def test_set_displaces_a_rival_key(load):
    scenario = load(
        "nodes.battery_j=2", "nodes.count=5", "nodes.battery_mah=3000", "sinks.0.at=summit", "name=x", "name="
    )
    assert (scenario.nodes.file, scenario.nodes.count, scenario.nodes.battery_mah) == (None, 5, 3000)
    assert (scenario.sinks[0].x, scenario.name) == (None, "farm")


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("radio.range=5", "unknown key radio.range. Did you mean range_m?"),
        ("plan.stratgy=x", "Did you mean strategy?"),
        ("plan.range_m=5", "Did you mean radio.range_m?"),
        ("plan.seed=5", "at the top of the file"),
        ("sink=5", "Did you mean sinks?"),
        ("plan.strategy=leech", "Did you mean leach?"),
        ("plan.k=0.7", 'such as "70%"'),
        ("plan.k=101%", "plan.k is '101%'"),
        ("plan.round_s=0.5", "plan.round_s"),
        ("radio.range_m=nan", "radio.range_m"),
        ("radio.range_m=true", "true and false"),
        ("nodes.count=20001", "20000"),
        ("terrain.mean_height_m=20", "of max_height_m"),
        ("terrain.file=https://example.org/t.tif", "only local files"),
        ("terrain.file=/vsicurl/t.tif", "only local files"),
        ("sinks.1.id=east", "two [[sinks]] have the id 'east'"),
        ("sinks.west.x=1", "no such [[sinks]] entry"),
        ('sinks=[{id="a", lat=-117, lon=46}]', "swapped"),
        ('sinks=[{id="a", x=1}]', "either x and y"),
        ('sinks={id="a"}', "[[sinks]]"),
        ('faults=[{kind="cut-link", node="a", round=1}]', "needs peer"),
        ('faults=[{kind="broker-down", node="a", round=1}]', "takes no node"),
        ("board.battery_curve=[[3000, 100], [4200, 0]]", "more left at a higher voltage"),
        ("version=2", "Upgrade"),
        ("plan.k", "TABLE.KEY=VALUE"),
    ],
)
def test_a_bad_value_names_its_key_and_cure(load, override, words):
    with pytest.raises(InputError, match=re.escape(words)):
        load(override)


@pytest.mark.parametrize("override", ["broker.url=mqtt://me:hunter2@localhost", "broker.password=hunter2"])
def test_a_password_is_refused_and_not_shown(load, override):
    with pytest.raises(InputError, match="password_file") as caught:
        load(override)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_encodings(load, encoding):
    assert load(text=('name = "Brücke"\n' + BASE).replace("\n", "\r\n").encode(encoding)).name == "Brücke"


def test_broken_and_missing_files_are_named(load, tmp_path):
    with pytest.raises(InputError, match=r"farm\.toml is not valid TOML.*line 1.*curly quotes"):
        load(text="name = \u201cx\u201d")
    with pytest.raises(InputError, match=r"does not exist\. Did you mean farm\.toml"):
        load_scenario(tmp_path / "fram.toml")


def test_only_some_commands_need_a_sink():
    with pytest.raises(InputError, match=r"\[\[sinks\]\]"):
        scenario_from({"nodes": {"count": 2}}).require_sinks()


ATOMS = st.one_of(st.booleans(), st.integers(), st.floats(), st.text(max_size=6))


@given(st.sampled_from(list(all_keys())), ATOMS | st.lists(ATOMS, max_size=2))
def test_any_value_of_any_key_is_taken_or_refused_in_words(keys, value):
    for key in reversed(keys):
        value = {key: [value] if key in ("sinks", "sensors", "faults") else value}
    try:
        assert isinstance(scenario_from({"nodes": {"count": 1}} | value), Scenario)
    except InputError as error:
        assert str(error).startswith("scenario.toml")


def test_the_docs_list_every_key_and_no_other():
    listed = set()
    for section in (ROOT / "docs/scenario.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        table = re.match(r"`\[+([\w.]+)\]+`", section)
        for row in re.findall(r"^\| (`\w+`(?:, `\w+`)*) \|", section, re.MULTILINE):
            listed |= {(*(table[1].split(".") if table else ()), key) for key in re.findall(r"\w+", row)}
    assert listed == set(all_keys())


def test_loading_a_scenario_needs_no_numpy():
    code = "import sys, sink_controller.site.scenario as s; s.load_scenario(sys.argv[1]); print('numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, ROOT / "examples/hillside"], capture_output=True, text=True)
    assert done.stdout == "False\n", done.stderr

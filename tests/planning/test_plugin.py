import sys
from pathlib import Path
from textwrap import indent

import pytest

from sink_controller.errors import InputError
from sink_controller.planning.strategies import resolve


@pytest.fixture
def own(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def make(body, module="mine"):
        source = f"from wsn3d import *\ndef plan(problem):\n{indent(body, '    ')}\n"
        (tmp_path / f"{module}.py").write_text(source)
        return resolve(f"{module}:plan", search_dir=tmp_path)

    return make


@pytest.mark.parametrize(
    "body",
    [
        "return Plan([1], [1.0])",
        "return Outcome(Status.FEASIBLE, (Stretch(Plan([True], [1]), 11),))",
        "problem.energy_j[:] = 1e9\nreturn Plan([True], [1])",
    ],
)
def test_it_is_followed_until_the_batteries_end(own, drawn, body):
    assert own(body)(drawn("a-S")).rounds == 33


def test_none_ends_the_life_and_printing_stays_off_stdout(own, drawn, capsys):
    strategy = own("print('thinking')\nreturn Plan([1], [1]) if problem.first_round < 4 else None")
    assert strategy(drawn("a-S")).rounds == 4
    assert capsys.readouterr().out == ""


def test_nodes_that_are_due_are_handed_over_as_must_sense(own, drawn):
    strategy = own(
        "senses = problem.must_sense | [True, False]\nreturn Plan(senses, senses) if problem.energy_j[0] >= 3 else None"
    )
    assert strategy(drawn("a-S b-S", report_every=4)).rounds == 33


def test_its_file_may_share_a_name_with_a_loaded_module(own, drawn):
    assert own("return Plan([1], [1])", module="random")(drawn("a-S")).rounds == 33


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 / 0", r"round 0 it raised ZeroDivisionError.*mine.py, line 3"),
        ("return 'a'", "returned str"),
        ("return Plan([0, 0], [0, 0])", "fewer than 1"),
        ("return Plan([1, 0], [1.5, 0])", "whole numbers"),
        ("return Plan([1, 0], [1, 0])", "round 33: node a has 1 J left"),
        ("return (", "importing mine raised SyntaxError"),
    ],
)
def test_a_wrong_strategy_is_bad_input(own, drawn, body, message):
    with pytest.raises(InputError, match=message):
        own(body)(drawn("a-S b-S"))


def test_the_example_in_the_docs_runs(own, drawn, tmp_path):
    page = (Path(__file__).parents[2] / "docs/planner.md").read_text(encoding="utf-8")
    (tmp_path / "example.py").write_text(page.split("```python")[1].split("```")[0])
    assert resolve("example:fullest", search_dir=tmp_path)(drawn("a-S b-S c-S", k=2, energy_j=30)).rounds == 15


def test_unknown_names_get_a_cure(own, tmp_path):
    own("pass")
    for name, message in {
        "mine:pln": "Did you mean plan",
        "absent:plan": "Put absent.py",
        "leech": "mean leach",
    }.items():
        with pytest.raises(InputError, match=message):
            resolve(name, search_dir=tmp_path)

"""`--days` means the same number of rounds in every command."""

import json
from fractions import Fraction
from math import ceil

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from sink_controller.site.tables import PlanTable
from wsn3d import InputError
from wsn3d.days import stop_round


@given(st.integers(1, 3_000_000), st.sampled_from([1, 7, 60, 300, 900, 3600]))
@example(1100, 60)
@example(2_048_300, 1)
def test_days_are_rounded_up_as_if_they_were_exact(thousandths, round_s):
    exact = ceil(Fraction(thousandths, 1000) * 86_400 / round_s)
    assert stop_round(PlanTable(round_s=round_s), None, thousandths / 1000) == exact


@pytest.mark.parametrize(
    ("rounds", "days", "stop"), [(None, None, None), (5, None, 5), (5, 1, 5), (2000, 1, 1440), (None, 0, 1)]
)
def test_the_earlier_of_rounds_and_days_holds(rounds, days, stop):
    assert stop_round(PlanTable(), rounds, days) == stop


@pytest.mark.parametrize("days", [float("nan"), float("inf"), 1e30])
def test_days_beyond_counting_are_refused(days):
    with pytest.raises(InputError, match="--days"):
        stop_round(PlanTable(), None, days)


@pytest.mark.parametrize("command", [["run", "--broker", "none"], ["simulate"]], ids=["run", "simulate"])
def test_a_day_and_a_tenth_are_1584_minutes(call, tiny, command):
    alone = ["--set", "nodes.positions={a=[60, 0]}", "--set", "nodes.battery_j=10", "--set", "plan.sync_rounds=20"]
    assert json.loads(call(*command, tiny, *alone, "--days", "1.1", "--json"))["rounds"] == 1584

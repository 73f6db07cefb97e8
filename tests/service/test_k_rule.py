import numpy as np
import pytest

import wsn3d
from sink_controller.service.k_rule import KRule, stored_totals
from sink_controller.service.store_reader import PlanSize
from wsn3d.report.folder import Folder
from wsn3d.report.scene import Scene

TWO, ALL = KRule(2, 2), KRule(None, 2)


def test_a_numeric_k_is_wanted_at_every_sink_whatever_it_was_called_then():
    rounds = ({"S": 2, "T": 2}, {"S": 9, "T": 1}, {"S": 9}, {"S": 2, "renamed": 2})
    assert [TWO.is_met(by_sink, 0) for by_sink in rounds] == [True, False, False, True]
    assert TWO.is_met({"S": np.array([2, 9]), "T": np.array([2, 1])}, np.zeros(2, int)).tolist() == [True, False]


def test_all_is_met_at_any_sink_but_never_by_nothing():
    assert [ALL.is_met(*case) for case in (({"T": 3}, 0), ({"T": 3}, 1), ({}, 0))] == [True, False, False]


def test_a_short_plan_wants_more_than_it_names():
    plans = (None, PlanSize(0, 5, False), PlanSize(0, 3, True), PlanSize(0, 7, True))
    assert [ALL.wanted_under(plan, wanted_before=6) for plan in plans] == [1, 5, 6, 8]


@pytest.mark.parametrize("k", [2, "all"])
def test_the_emulator_the_controller_and_the_report_count_the_same_rounds(tmp_path, k):
    scenario = {
        "nodes": {"positions": {"a": (40, 0), "b": (80, 0)}},
        "sinks": [{"id": "S", "x": 0, "y": 0}],
        "radio": {"range_m": 50},
        "plan": {"k": k},
    }
    with wsn3d.Network(scenario, out=tmp_path) as net:
        net.run(4)
        net.fleet.cut_link("a", "b")
        net.run(2)
        net.fleet.restore_link("a", "b")
        net.run(3)
        totals = stored_totals(net.store, KRule.of(net.field.site), net.controller.last_round)
        reported = Scene(Folder(tmp_path)).life()["verdict"]["lived_rounds"]
        assert (net.tally.lifetime_rounds, totals.met_rounds, reported) == (7, 7, 7)

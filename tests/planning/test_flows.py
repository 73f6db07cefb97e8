import numpy as np
import pytest

from sink_controller.planning.bound import bound
from sink_controller.planning.checker import check, on_cycle, spend
from sink_controller.planning.plan import Stretch
from sink_controller.planning.solvers.flows import Circulation, cancel_cycles
from sink_controller.planning.solvers.highs_solver import HighsSolver
from sink_controller.planning.solvers.steiner import SteinerHeuristic


@pytest.mark.parametrize("seed", range(10))
def test_cancelling_leaves_no_cycle_and_the_same_balance(scattered, seed):
    problem = scattered(seed)
    packets = np.random.default_rng(seed).integers(0, 4, problem.link_count)
    left = cancel_cycles(problem, packets)
    assert on_cycle(problem, packets > 0).any()
    assert not on_cycle(problem, left > 0).any()
    assert ((left >= 0) & (left <= packets)).all()
    gone = packets - left
    assert problem.received(gone).tolist() == [*problem.sent(gone), 0]


@pytest.mark.parametrize("seed", range(6))
def test_totals_split_into_plans_with_nothing_lost(scattered, seed):
    problem = scattered(seed, nodes=30, sinks=2, k=7, energy_j=0.5)
    rates, circulation = bound(problem), Circulation(problem)
    rounds = int(rates.rounds)
    totals = circulation.totals(rates.sensing, rates.packets, rounds)
    stretches = list(circulation.split(totals, rounds))
    packets = sum(plan.packets * held for plan, held in stretches)
    assert sum(held for _, held in stretches) == rounds > 100
    assert packets.tolist() == totals[30:-2].tolist()
    assert np.abs(packets - rounds * rates.packets).max() <= 1
    assert all(check(problem, [Stretch(plan, 1)]) is None for plan, _ in stretches)


def test_the_heuristics_trees_cost_little_more_than_the_integer_optimum(scattered):
    ratios = []
    for seed in range(3):
        problem = scattered(seed, energy_j=50, board=True)
        prices = np.random.default_rng(seed).uniform(0.5, 2, problem.node_count)
        grown = SteinerHeuristic(problem).cheapest(problem, prices)
        best = HighsSolver(problem, work_limit=500).cheapest(problem, prices).stretches[0].plan
        assert check(problem, [Stretch(grown, 1)]) is None
        ratios.append(
            prices @ (spend(problem, grown) - problem.idle_j) / (prices @ (spend(problem, best) - problem.idle_j))
        )
    assert min(ratios) > 0.999
    assert np.mean(ratios) < 1.04

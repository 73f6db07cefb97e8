import numpy as np
import pytest

from sink_controller.messaging.payloads import Report
from sink_controller.service.forecast import Forecast
from sink_controller.service.price_scales import update_price_scales
from sink_controller.service.timeline import Entry, Timeline
from sink_controller.service.timetable import Hop, Timetable

THROUGH_A = Timetable(("a", "c"), (Hop("c", "a", 1), Hop("a", "S", 2)))
ONLY_B = Timetable(("b",), (Hop("b", "S", 1),))


def forecast(site, fleet, first_round, *entries):
    return Forecast(site, fleet, Timeline(entries), first_round, 60_000)


def costs_j(site):
    """By node: one round of THROUGH_A, by the paper's formulas."""
    energy = site.scenario.energy
    a_j, c_j = (energy.send_j(site.distance_m(site.index[a], site.index[b])) for a, b in ("aS", "ca"))
    return np.array([energy.sense_j + energy.receive_j + 2 * a_j, 0, energy.sense_j + c_j])


def links_of(variant):
    problem = variant.problem
    return {problem.ids[a] + problem.ids[b] for a, b in zip(problem.sender, problem.receiver, strict=True)}


def test_each_node_pays_for_the_rounds_since_its_own_last_report(diamond, joined):
    fleet = joined(site := diamond())
    fleet.nodes["a"].energy_j, fleet.nodes["a"].energy_round = 0.5, 6
    now = forecast(site, fleet, 12, Entry(0, 10, THROUGH_A), Entry(10, 10, ONLY_B)).now
    assert now.energy_j[[0, 2]] == pytest.approx(([0.5, 1, 1] - costs_j(site) * [4, 0, 10])[[0, 2]])
    assert now.last_sensed.tolist() == [9, 11, 9]


def test_the_last_plan_goes_on_past_its_end_and_no_energy_falls_below_zero(diamond, joined):
    fleet = joined(site := diamond())
    assert forecast(site, fleet, 30, Entry(0, 10, THROUGH_A)).now.energy_j == pytest.approx(1 - 30 * costs_j(site))
    assert forecast(site, fleet, 10**6, Entry(0, 10, THROUGH_A)).now.energy_j.tolist() == [0, 1, 0]


def test_a_lost_node_pays_nothing_but_a_sender_on_a_dead_link_does(diamond, joined):
    fleet = joined(site := diamond())
    fleet.nodes["c"].health = "lost"
    fleet.links.take_report(Report(node="a", remaining_j=1, parent="b", level=2, tried={"S": (9, 0)}), {})
    now = forecast(site, fleet, 10, Entry(0, 10, THROUGH_A)).now
    assert now.energy_j == pytest.approx(1 - costs_j(site) * [10, 0, 0])


def test_a_healthy_fleet_without_loss_has_one_variant_and_no_reserve(diamond, joined):
    (variant,) = forecast(site := diamond(), joined(site), 5, Entry(0, 10, THROUGH_A)).variants()
    assert (variant.problem.demand.tolist(), variant.reserve_j.tolist()) == ([2], [0, 0, 0])


def test_caution_is_given_up_in_order_spares_doubtful_nodes_reserve_suspect_links(diamond, joined):
    fleet = joined(site := diamond())
    fleet.links.fleet_counts = (1000, 900)
    fleet.nodes["b"].health = "doubtful"
    fleet.links.note_silence("c", "a"), fleet.links.note_silence("c", "a")
    variants = forecast(site, fleet, 5, Entry(0, 10, THROUGH_A)).variants()
    found = [(v.problem.demand[0], "bS" in links_of(v), v.reserve_j.any(), "ca" in links_of(v)) for v in variants]
    assert found == [
        (3, False, True, False),
        (2, False, True, False),
        (2, True, True, False),
        (2, True, False, False),
        (2, True, False, True),
    ]
    assert variants[0].reserve_j[0] > variants[0].reserve_j[2] > variants[0].reserve_j[1] == 0


def test_with_k_all_only_the_nodes_that_can_still_reach_a_sink_must_sense(diamond, joined):
    site = diamond(k="all")
    must_sense = [forecast(site, joined(site, gone), 0).variants()[0].problem.must_sense for gone in ("", "a", "ab")]
    assert np.array(must_sense).tolist() == [[True, True, True], [False, True, True], [False, False, False]]


def test_the_reserve_covers_two_and_a_half_deviations_of_a_periods_retries(diamond, joined):
    fleet = joined(site := diamond())
    fleet.links.fleet_counts = (970, 810)  # With the prior, 84% get through: a relative deviation of 0.4.
    found = forecast(site, fleet, 5, Entry(0, 10, THROUGH_A))
    assert found.reserve_j() == pytest.approx(2.5 * 0.4 * np.sqrt(10) * found.cost_j(THROUGH_A))


def test_on_a_chip_the_reserve_covers_uncertain_prices_and_a_whole_sync_even_without_loss(diamond, joined):
    site = diamond("esp32-c3", 40_000, round_s=900)
    found = forecast(site, joined(site), 5, Entry(0, 10, THROUGH_A))
    uncertain_j = 2.5 * 0.3 * np.sqrt(10) * found.cost_j(THROUGH_A)
    assert found.reserve_j() == pytest.approx(uncertain_j + 10 * found.now.idle_j)


def test_a_nodes_price_scale_follows_its_own_count_but_not_a_new_battery(diamond, joined):
    fleet = joined(site := diamond())
    a, c, timeline = fleet.nodes["a"], fleet.nodes["c"], Timeline([Entry(0, 1000, THROUGH_A)])
    for period in range(12):
        a.energy_round = c.energy_round = 32 * period
        a.energy_j = 1 - 0.7 * 32 * period * costs_j(site)[0]
        c.energy_j = 1 - 32 * (period % 6) * costs_j(site)[2]
        update_price_scales(fleet, Forecast(site, fleet, timeline, 32 * period, 60_000), timeline, 0)
    assert (a.price_scale, c.price_scale) == pytest.approx((0.7, 1), abs=0.001)

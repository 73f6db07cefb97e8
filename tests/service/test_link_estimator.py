import random

import numpy as np
import pytest

from sink_controller.messaging.payloads import Report
from sink_controller.service.link_estimator import LinkEstimator
from sink_controller.site.site import USABLE_PDR

LEVELS = {"S": 0, "a": 1, "b": 1, "c": 2}


@pytest.fixture
def site(diamond):
    return diamond()


@pytest.fixture
def links(site):
    return LinkEstimator(site, {}, (0, 0))


def report(links, node, **fields):
    return links.take_report(Report(node=node, remaining_j=1, parent="S", level=LEVELS[node], **fields), LEVELS)


def pdrs(site, links):
    found = links.links()
    return {site.ids[a] + site.ids[b]: pdr for a, b, pdr in zip(found.a, found.b, found.pdr, strict=True)}


def test_the_map_stands_until_a_node_reports(site, links):
    assert pdrs(site, links) == {"ab": 1, "ac": 1, "bc": 1, "aS": 1, "bS": 1}


def test_a_link_is_judged_by_its_own_counts_and_an_untried_one_by_the_fleets(site, links):
    report(links, "a", tried={"S": (30, 24)})
    assert links.pdr_scale == pytest.approx(0.9)
    assert pdrs(site, links)["aS"] == pytest.approx((24 + 30 * 0.9) / 60)
    assert pdrs(site, links)["bS"] == pytest.approx(0.9)


def test_old_counts_fade(site, links):
    report(links, "a", tried={"S": (100, 60)})
    assert pdrs(site, links)["aS"] < 0.7
    for _ in range(20):
        report(links, "a", tried={"S": (20, 20)})
    assert pdrs(site, links)["aS"] > 0.97


def test_four_unanswered_tries_take_a_link_down_and_an_answer_brings_it_back(site, links):
    assert report(links, "a", tried={"S": (3, 0)}) == []
    assert report(links, "a", tried={"S": (4, 0)}) == [(("S", "a"), True)]
    assert (pdrs(site, links)["aS"], links.pdr_scale) == (0, 1)
    assert report(links, "a", tried={"S": (1, 1)}) == [(("S", "a"), False)]
    assert pdrs(site, links)["aS"] == 1


def test_a_beacon_that_is_missed_three_times_takes_a_link_down_and_one_that_is_heard_brings_it_back(site, links):
    found = []
    for heard in ({}, {}, {}, {"b": -92}):
        report(links, "c", heard={"a": -60} | heard, heard_all=True)
        found.append(pdrs(site, links)["bc"])
    assert found == [1, 1, 0, 1]


def test_a_beacon_is_not_missed_if_the_list_is_cut_short_or_its_sender_is_deeper(site, links):
    for _ in range(5):
        report(links, "c", heard={"a": -60}, heard_all=False)
        report(links, "a", heard={"S": -60, "b": -60}, heard_all=True)
    assert min(pdrs(site, links).values()) == 1


@pytest.mark.parametrize(("rssi_dbm", "pdr"), [(-80, 0.9), (-92, 0)])
def test_a_link_that_the_map_lacks_is_usable_if_it_is_heard_well(site, links, rssi_dbm, pdr):
    report(links, "c", heard={"S": rssi_dbm, "#0badf00d": -50})
    assert pdrs(site, links)["cS"] == pytest.approx(pdr)
    assert sorted(links.neighbours["c"]) == ["S", "a", "b"]


def test_two_silent_slots_make_a_link_suspect_until_the_next_report(links):
    links.note_silence("c", "a")
    assert not links.suspects()
    links.note_silence("c", "a")
    assert links.suspects() == {("a", "c")}
    report(links, "c")
    assert not links.suspects()


def test_a_node_that_was_moved_starts_from_the_map_again(site, links):
    report(links, "a", tried={"S": (9, 0)})
    report(links, "b", tried={"S": (9, 0)})
    links.forget("a")
    assert (pdrs(site, links)["aS"], pdrs(site, links)["bS"]) == (1, 0)


def test_the_fleets_loss_is_forgotten_once_it_has_passed(links):
    report(links, "a", tried={"S": (250, 50)})
    for _ in range(1000):
        report(links, "a", tried={"S": (1, 1)})
    assert links.pdr_scale > 0.99


def test_loss_that_all_links_share_takes_none_of_them_out_of_use(site):
    assert set(pdrs(site, LinkEstimator(site, {}, (10_000, 2000))).values()) == {USABLE_PDR}


def fade(links, node, peer):
    """A link that delivers 30% each way answers 9% of first tries."""
    links.fleet_counts = (1e6, 1e6)  # The rest of a large fleet loses nothing.
    report(links, node, tried={peer: (200, 18)})


@pytest.mark.parametrize(("heard", "syncs"), [({"a": -70}, 2), ({}, 4)])
def test_a_faded_link_that_the_plan_avoids_comes_back_and_sooner_if_its_beacon_is_heard(site, links, heard, syncs):
    fade(links, "c", "a")
    is_used = []
    for _ in range(syncs):
        is_used.append(pdrs(site, links)["ac"] > 0)
        report(links, "c", tried={"b": (16, 16)}, heard=heard)
        report(links, "a")
    assert (any(is_used), pdrs(site, links)["ac"] >= USABLE_PDR) == (False, True)


def test_the_counts_of_a_link_in_use_do_not_fade_with_its_receivers_reports(site, links):
    report(links, "c", tried={"a": (100, 60)})
    before = pdrs(site, links)["ac"]
    report(links, "a", heard={"c": -70})
    assert pdrs(site, links)["ac"] == before


def test_of_a_nodes_poor_links_the_best_is_kept(site, links):
    fade(links, "c", "a")
    report(links, "c", tried={"b": (200, 40), "a": (1, 0)})
    assert (pdrs(site, links)["ac"], pdrs(site, links)["bc"]) == (0, USABLE_PDR)


def test_a_poor_link_is_kept_if_the_good_one_leads_to_a_dead_relay(site, links):
    fade(links, "c", "a")
    present = np.array([name != "b" for name in site.ids])
    changed = links.links(present).pdr != links.links().pdr
    assert [site.ids[a] + site.ids[b] for a, b in zip(site.links.a[changed], site.links.b[changed], strict=True)] == [
        "ac"
    ]


def test_a_link_that_no_sync_can_test_is_tried_again_ever_more_rarely(site, links):
    waits = []
    for _ in range(3):
        report(links, "c", tried={"a": (9, 0)})
        waits.append(next(n for n in range(1, 99) if report(links, "c") or pdrs(site, links)["ac"]))
    assert waits == [6, 12, 24]


def test_a_year_of_30_percent_loss_gives_up_no_link(site, links):
    stream = random.Random(1)
    for _ in range(2200):
        for node, peer in ("aS", "bS", "ca"):
            tries = stream.randint(4, 12) if links.pdr_scale < 0.7 else 48
            report(links, node, tried={peer: (tries, sum(stream.random() < 0.49 for _ in range(tries)))})
        assert not any(state.is_down for state in links.states.values())
    assert min(pdrs(site, links).values()) >= USABLE_PDR

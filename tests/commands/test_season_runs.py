"""What an emulated run counts, how long it goes on, and the faults of a season."""

import pytest

from sink_controller.errors import InputError
from sink_controller.messaging.payloads import Batch, Reading
from wsn3d import Network
from wsn3d.emulated import lives
from wsn3d.run_summary import describe


def chain(*faults, battery_j=1000, **plan):
    """b reaches the sink through a."""
    return {
        "name": "chain",
        "nodes": {"positions": {"a": (80, 0), "b": (160, 0)}, "battery_j": battery_j},
        "sinks": [{"id": "s", "x": 0, "y": 0}],
        "plan": {"k": "all", "sync_rounds": 4} | plan,
        "faults": list(faults),
    }


def summary_of(net):
    return lives.outcome(net, 1e6, is_limited=True) | lives.conclude(net)


def counts(summary):
    return tuple(summary[f"readings_{key}"] for key in ("taken", "delivered", "stored", "on_time"))


def test_rounds_start_on_the_clock_after_joining_and_after_a_change_and_the_drain_counts_from_round_0():
    tables = chain(round_s=900, sync_rounds=3) | {"energy": {"profile": "esp32-c3"}}
    with Network(tables) as net:
        net.run(1)
        used_j = net.fleet["b"].energy_used_j
        assert summary_of(net)["drain_j_per_day"]["b"] / 96 < used_j / 2  # Joining cost more than that round.
    with Network(tables) as net:
        net.run(1)
        net.restart_controller(tables | {"plan": {"k": "all", "sync_rounds": 2, "round_s": 7200}})
        net.run(9)
        first, wait, last = net.controller.calendar.eras
        assert (first.time_ms % 900_000, wait.round_ms, last.time_ms % 7_200_000) == (0, 900_000, 0)
        assert (net.tally.lifetime_rounds, counts(summary_of(net))) == (10, (20,) * 4)


@pytest.mark.parametrize("seconds", [2, -2, 3600, -3600])
def test_a_step_of_the_hosts_clock_is_an_event_and_costs_no_reading(seconds):
    events = []
    with Network(chain({"kind": "clock-step", "node": "s", "seconds": seconds, "round": 2})) as net:
        net.on_event = events.append
        net.run(12)
        # Ten rounds at 300 ppm.
        assert net.bridges.now_ms() - net.field.now_ms() == (180 if seconds > 0 else -180)
        assert counts(summary_of(net)) == (24,) * 4
    assert [f"{abs(seconds):,}.0 s" in event.text for event in events if event.kind == "clock"] == [True]


def test_the_count_is_the_stores_while_the_broker_is_down():
    with Network(chain({"kind": "broker-down", "round": 2})) as net:
        net.run(6)
        assert (net.tally.lifetime_rounds, net.store.reading_counts(6)) == (6, (4, 4))
        summary = summary_of(net)
        assert counts(summary) == (12,) * 4
        assert "12 taken, 12 (100%) stored, 12 (100%) on time" in describe(net.field.site, summary, "out")


def test_a_reading_counts_once_under_its_own_round_and_for_k_only_if_it_is_on_time_and_not_null():
    with Network(chain()) as net:
        net.run(1)
        tally, calendar = net.tally, net.controller.calendar

        def close(*readings):
            parts = [Reading(node=node, round=n, remaining_j=1, values={"t": value}) for node, n, value in readings]
            tally.take_batch("s", Batch(number=1, time_ms=calendar.start_ms(tally.rounds), readings=parts), calendar)
            return tally.close_round()["s"], tally.lifetime_rounds, tally.readings_delivered, tally.readings_on_time

        assert close(("a", 1, 5)) == (1, 1, 3, 3)
        assert close(("a", 2, 5), ("b", 1, 5), ("a", 1, 5)) == (1, 1, 5, 4)
        assert close(("a", 3, 5), ("b", 3, None)) == (1, 1, 7, 6)
        assert close(("a", 4, 5), ("b", 4, 0)) == (2, 2, 9, 8)


def test_a_limited_run_goes_on_without_k_and_projects_from_the_batteries():
    with Network(chain(sync_rounds=2)) as net:
        net.run(2)
        net.fleet.cut_link("a", "b")
        net.run(12)
        summary = summary_of(net)
        assert (net.is_over, summary["rounds"], summary["lifetime_rounds"], summary["is_over"]) == (True, 14, 2, False)
        assert summary["projected_rounds"] > 1000


def test_a_limited_run_stops_when_no_node_lives():
    with Network(chain(*({"kind": "kill", "node": node, "round": 2} for node in "ab"))) as net:
        net.run(50)
        assert (net.tally.rounds, net.is_over) == (3, True)


def test_a_life_ends_soon_after_the_battery_that_matters_is_flat():
    with Network(chain(round_s=900, sync_rounds=16)) as net:
        net.run(2)
        net.fleet["a"].spend(2000)
        net.run()
        assert (net.tally.rounds, net.tally.lifetime_rounds) == (2 + 5, 2)


def test_fades_overlap_and_end():
    fade = {"kind": "fade", "node": "a"}
    faults = fade | {"pdr": 0.3, "round": 1, "rounds": 3}, fade | {"peer": "b", "pdr": 0, "round": 2, "rounds": 1}
    with Network(chain(*faults)) as net:
        found = []
        for _ in range(5):
            net.run(1)
            found.append([net.fleet[end].radio.links[0].chance for end in "sb"])
    assert found == [[1, 1], [0.3, 0.3], [0.3, 0], [0.3, 0.3], [1, 1]]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"kind": "fade", "node": "a"}, "needs pdr"),
        ({"kind": "fade", "node": "a", "pdr": 30}, "less than or equal to 1"),
        ({"kind": "fade", "node": "b", "peer": "s", "pdr": 0.3}, "b and s have no link to fade"),
        ({"kind": "clock-step", "node": "a", "seconds": 2}, "Name a sink"),
        ({"kind": "kill", "node": "a", "seconds": 2}, "takes no seconds"),
    ],
)
def test_a_fault_that_cannot_be_played_is_refused(fault, cause):
    with pytest.raises(InputError, match=cause):
        Network(chain(fault | {"round": 1}))

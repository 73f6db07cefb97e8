import pytest

from sink_controller.messaging.payloads import Batch, Report
from sink_controller.service.fleet_state import FleetState
from sink_controller.service.link_estimator import LinkEstimator
from sink_controller.service.timetable import Timetable
from wsn3d.sites import site_of


@pytest.fixture
def diamond():
    """Makes a site on which the sink S hears a and b. Both hear each other and c, which S does not."""

    def make(profile="paper", battery_j=1, **plan):
        return site_of(
            {
                "nodes": {"positions": {"a": (40, 15), "b": (40, -15), "c": (80, 0)}, "battery_j": battery_j},
                "energy": {"profile": profile},
                "sinks": [{"id": "S", "x": 0, "y": 0}],
                "radio": {"range_m": 50},
                "plan": {"k": 2, "sync_rounds": 10} | plan,
            }
        )

    return make


@pytest.fixture
def joined():
    """Makes the state of a site's fleet after a sync before round 0, in which all but `absent` reported."""

    def make(site, absent=""):
        fleet = FleetState(site, {}, LinkEstimator(site, {}, (0, 0)))
        names, full_j = sorted(set(site.node_ids) - set(absent)), site.battery_j[0]
        reports = [Report(node=name, remaining_j=full_j, parent="S", level=1) for name in names]
        fleet.take_batch("S", Batch(number=1, time_ms=60_000, synced=True, reports=reports), -1, Timetable())
        return fleet

    return make

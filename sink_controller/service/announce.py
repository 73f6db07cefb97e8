"""Announce the fleet to Home Assistant."""

from collections.abc import Iterator

from ..messaging.home_assistant import discovery
from ..messaging.topics import Topics
from ..messaging.transport import Message
from ..site import sensors
from ..site.site import Site

_MISSES = 2.5  # an entity expires after two that were due


def to_home_assistant(site: Site) -> Iterator[Message]:
    scenario, plan = site.scenario, site.scenario.plan
    if not scenario.broker.home_assistant:
        return
    topics = Topics(scenario.name)
    # Unless every node must sense, a healthy one may sleep for long: its reading then is stale, and expires too.
    reading_rounds = plan.report_every or plan.sync_rounds
    for number, node in enumerate(site.node_ids):
        yield from discovery(
            scenario.name,
            node,
            topics.node(node, "reading"),
            topics.node(node, "energy"),
            sensors.quantities(scenario.sensors, node) if site.can_sense[number] else [],
            float(site.battery_j[number]),
            _MISSES * reading_rounds * plan.round_s,
            _MISSES * plan.sync_rounds * plan.round_s,
        )

"""Turn a site into a problem: put a price on each thing that the firmware does."""

import numpy as np

from ..site.site import Site
from .problem import Problem


def problem_for(site: Site) -> Problem:
    """The whole life of a site, from full batteries."""
    scenario, links, count = site.scenario, site.links, site.node_count
    energy = scenario.energy
    sender, receiver = np.concatenate([links.a, links.b]), np.concatenate([links.b, links.a])
    kept = sender < count
    sender, receiver = sender[kept], receiver[kept]
    distance_m, delivery = np.tile(links.distance_m, 2)[kept], np.tile(links.pdr, 2)[kept]
    k = scenario.plan.k_per_sink(count, len(site.sink_ids))
    listen_w = energy.watts(energy.listen_ma)
    sleep_j = energy.watts(energy.deep_sleep_ua / 1e3) * scenario.plan.round_s
    return Problem(
        ids=site.ids,
        energy_j=site.battery_j.copy(),
        can_sense=site.can_sense,
        sense_j=np.full(count, energy.sense_j),
        wake_j=np.full(count, energy.watts(energy.cpu_ma) * energy.boot_ms / 1e3),
        idle_j=np.full(count, sleep_j + listen_w / scenario.plan.sync_rounds),
        last_sensed=np.full(count, -1),
        sender=sender,
        receiver=receiver,
        distance_m=distance_m,
        delivery=delivery,
        send_j=energy.send_j(distance_m) + energy.watts(energy.send_ma) * 2e-4,
        receive_j=np.full(len(sender), energy.receive_j + listen_w * 2e-4),
        send_slot_j=np.full(len(sender), listen_w * 0.055),
        receive_slot_j=np.full(len(sender), listen_w * 0.09),
        demand=np.full(len(site.sink_ids), k or 0),
        must_sense=site.can_sense & site.reachable if k is None else np.zeros(count, bool),
        seed=scenario.seed,
        link_capacity=scenario.plan.link_capacity,
        report_every=scenario.plan.report_every,
    )

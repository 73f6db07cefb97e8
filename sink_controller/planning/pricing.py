"""Turn a site into a problem: put a price on each thing that the firmware does.

The paper's terms are exact. The costs by time follow the firmware's own constants, and
benchmarks/field.py holds them against the emulator.
"""

from typing import NamedTuple

import numpy as np

from node_firmware import frames, timing

from ..site import sensors
from ..site.site import Site
from ..sync_layout import lay_out
from .problem import Floats, Ints, Problem

_READING_BYTES = 16
_REPORT_BYTES = 110
_EMPTY_FRAME_S = frames.airtime_us(frames.HEADER_BYTES + frames.TAG_BYTES + 5) / 1e6
_BYTE_S = 8e-6
_BACKOFF_S = 0.0004
_BOOT_MARGIN_S = 0.02
_SLOT_GAP_S = 0.15  # in light sleep between two of a relay's slots
_JOINING_SYNCS = 5


class Tree(NamedTuple):
    """The syncs' tree, as the map suggests it."""

    level: Ints  # by node; 0 for one that no sink reaches
    shapes: list[list[int]]  # by sink: the number of nodes at each level


def tree_of(site: Site) -> Tree:
    level, nearest = site.reachability()
    sinks = range(site.node_count, len(site.ids))
    return Tree(level, [np.bincount(level[nearest == sink])[1:].tolist() for sink in sinks])


def problem_for(site: Site) -> Problem:
    """The whole life of a site, from round 0."""
    scenario, links, count = site.scenario, site.links, site.node_count
    energy = scenario.energy
    sender, receiver = np.concatenate([links.a, links.b]), np.concatenate([links.b, links.a])
    kept = (sender < count) & np.tile(links.is_usable, 2)
    distance_m, delivery = np.tile(links.distance_m, 2)[kept], np.tile(links.pdr, 2)[kept]
    k = scenario.plan.k_per_sink(count, len(site.sink_ids))
    tree = tree_of(site)

    cpu_w, listen_w, send_w = (energy.watts(ma) for ma in (energy.cpu_ma, energy.listen_ma, energy.send_ma))
    light_w, deep_w = (energy.watts(ua / 1000) for ua in (energy.light_sleep_ua, energy.deep_sleep_ua))
    slower = 2 if scenario.radio.long_range else 1
    start_s, frame_s, reading_s = (
        energy.radio_start_ms / 1000,
        slower * _EMPTY_FRAME_S,
        slower * _READING_BYTES * _BYTE_S,
    )
    exchange_s = 2 * (frame_s + _BACKOFF_S)
    # After a loss: a wait for the ack, a knock that may be lost too, and the frame again.
    retry_s = (1 / delivery - 1) * (timing.ACK_WAIT_MS / 1000 + exchange_s) * (1 + 1 / delivery)
    boot_j = cpu_w * (energy.boot_ms / 1000 + _BOOT_MARGIN_S)
    round_s = scenario.plan.round_s
    sync_j = _sync_j(site, tree, round_s * scenario.plan.sync_rounds) + boot_j
    joining_j = cpu_w * timing.BOOT_PAUSE_MS / 1000 + 3 * listen_w + _JOINING_SYNCS * (_sync_j(site, tree, 60) + boot_j)
    reading_times_s = np.array([sensors.awake_ms(scenario.sensors, node) for node in site.node_ids]) / 1000
    return Problem(
        ids=site.ids,
        energy_j=np.maximum(site.battery_j - joining_j, 0),
        can_sense=site.can_sense,
        sense_j=energy.sense_j + cpu_w * reading_times_s,
        # The firmware boots, or stays in light sleep for the round, whichever costs less.
        wake_j=np.full(count, max(min(boot_j, (light_w - deep_w) * round_s), 0)),
        idle_j=deep_w * round_s + sync_j / scenario.plan.sync_rounds,
        last_sensed=np.full(count, -1),
        sender=sender[kept],
        receiver=receiver[kept],
        distance_m=distance_m,
        delivery=delivery,
        send_j=(energy.send_j(distance_m) + send_w * reading_s) / delivery,
        receive_j=(energy.receive_j + listen_w * reading_s) / np.sqrt(np.sqrt(delivery)),
        send_slot_j=listen_w * (start_s + exchange_s + retry_s) + (send_w - listen_w) * frame_s / delivery,
        receive_slot_j=listen_w * (start_s + timing.GUARD_MS / 1000 + 1.5 * exchange_s + retry_s)
        + 2 * (send_w - listen_w) * frame_s
        + light_w * _SLOT_GAP_S,
        demand=np.full(len(site.sink_ids), k or 0),
        must_sense=site.can_sense & site.reachable if k is None else np.zeros(count, bool),
        seed=scenario.seed,
        link_capacity=scenario.plan.link_capacity,
        report_every=scenario.plan.report_every,
    )


def _sync_j(site: Site, tree: Tree, period_s: float) -> Floats:
    """By node: one sync, without the boot. Nodes of a level share the work of being parents evenly."""
    energy = site.scenario.energy
    listen_w, send_w = energy.watts(energy.listen_ma), energy.watts(energy.send_ma)
    shape = max(tree.shapes, key=sum, default=[]) or [1]
    layout = lay_out(shape, 0, timing.second_half_ms(round(site.scenario.plan.round_s * 1000)))
    level = np.maximum(tree.level, 1)
    counts = np.append(np.bincount(level), 0)
    children = counts[level + 1] / counts[level]
    descendants = np.cumsum(counts[::-1])[::-1][level + 1] / counts[level]

    start_s = energy.radio_start_ms / 1000
    doubt_s = timing.error_growth_ms(round(period_s * 1000), timing.LEAST_RESIDUAL_DRIFT_PPM) / 1000
    flood_s = start_s + doubt_s + timing.GUARD_MS / 1000 + 4 * layout.phase_ms / 1000
    parent_s = (1 - np.exp(-children)) * (start_s + timing.GUARD_MS / 1000) + 0.015 * children
    airtime_s = (1 + descendants) * _REPORT_BYTES * _BYTE_S + (timing.BEACON_COPIES + 3 + 3 * children) * _EMPTY_FRAME_S
    listening_s = flood_s + parent_s + start_s + 2 * airtime_s
    waiting_s = np.maximum(layout.levels - level, 0) * (2 * layout.phase_ms + layout.up_ms) / 1000
    light_w = energy.watts(energy.light_sleep_ua / 1000)
    return np.asarray(listen_w * listening_s + (send_w - listen_w) * airtime_s + light_w * waiting_s)

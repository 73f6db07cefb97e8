"""Turn a site into a problem: put a price on each thing that the firmware does.

The paper's costs for each bit are exact. The costs of time awake are a model of the firmware. A term marked "fitted"
does not follow from the firmware's constants, and nothing tests it alone: benchmarks/field.py only compares whole
predicted lives with the emulator's.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from node_firmware import frames, timing

from ..site import loads, sensors
from ..site.energy import BROWN_OUT_SHARE
from ..site.site import Site
from ..sync_layout import lay_out
from .problem import Floats, Ints, Problem

# Frames.
_READING_BYTES = 16  # a reading record with one value: 6 bytes of header, 5 of energy and 5 for the value
_REPORT_BYTES = 110  # an estimate: a report record with one next hop and about 15 neighbours
_SHORT_BODY_BYTES = 5  # an estimate: between a DATA frame's 3 bytes before its records and an ack's 8
_SHORT_FRAME_S = frames.airtime_us(frames.HEADER_BYTES + frames.TAG_BYTES + _SHORT_BODY_BYTES) / 1e6
_BYTE_S = 8e-6  # at 1 Mbit/s
_BACKOFF_S = 0.0004  # 802.11b's DIFS and its mean first back-off, 360 us together, rounded up

# Slots.
_LAG_S = 0.012  # fitted: on a chip, the code and the waits for a tick at one end of an exchange
_FINAL_ACKS = 2  # the ack of a slot's last frame is sent twice
_SLOT_GAP_S = 0.15  # fitted: the light sleep between two of a relay's slots

# Syncs.
_PHASES_AWAKE = 4  # a node hears beacons, associates, sends its own beacons, and lets its children associate
_CHILD_TURN_S = 0.015  # an estimate: a parent gives its children turns to report that are 10 to 18 ms apart
_OWN_FRAMES = 3  # an estimate: besides its beacons, a node sends at least an association request and its report
_FRAMES_PER_CHILD = 1 + _FINAL_ACKS  # the acks of a child's association and of its report
_RADIO_ON_PER_AIRTIME = 2  # fitted: how long the radio is on for each second in which it sends

# Joining, from power-on to round 0.
_JOINING_SEARCH_S = 5  # fitted: the listening with which a node finds the network
_JOINING_SYNCS = 5  # fitted: the syncs that it attends before round 0
_JOINING_PERIOD_S = 60  # until round 0, rounds last a minute at most and each has a sync

# A node on mains pays this share of each price. At zero, routes among such nodes could wander, or go in circles.
_MAINS_SHARE = 1e-5


class SyncTree(NamedTuple):
    """The tree that a sync would build if every node took a shortest path over the site's links."""

    level: Ints  # by node; 0 for one that no sink reaches
    shapes: list[list[int]]  # by sink: the number of nodes at each level


def tree_of(site: Site) -> SyncTree:
    level, nearest = site.reachability()
    sinks = range(site.node_count, len(site.ids))
    return SyncTree(level, [np.bincount(level[nearest == sink])[1:].tolist() for sink in sinks])


def unusable_j(site: Site) -> Floats:
    """By node: what is left in its cell when its radio starts to brown out."""
    return site.battery_j * (BROWN_OUT_SHARE if site.scenario.chip else 0.0)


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
    slowdown = frames.LONG_RANGE_SLOWDOWN if scenario.radio.long_range else 1
    start_s = energy.radio_start_ms / 1000
    frame_s, reading_s = slowdown * _SHORT_FRAME_S, slowdown * _READING_BYTES * _BYTE_S
    lag_s = _LAG_S if scenario.chip else 0
    exchange_s = 2 * (frame_s + _BACKOFF_S) + lag_s  # a frame and its ack
    final_exchange_s = (1 + _FINAL_ACKS) * (frame_s + _BACKOFF_S) + lag_s
    # After each failed try, the sender strobes until a strobe is acknowledged, and then sends the frame again.
    failed_tries, strobes = 1 / delivery - 1, 1 / delivery
    retry_s = failed_tries * (timing.ACK_WAIT_MS / 1000 + exchange_s) * (1 + strobes)
    # A receiver pays for a reading again when its ack is lost and the frame is repeated. That is rarer than a retry,
    # since a lost frame costs it nothing and final acks are sent twice. The fourth root itself is only fitted.
    first_copy_share = np.sqrt(np.sqrt(delivery))
    boot_j = cpu_w * (scenario.wake_ms / 1000 + timing.BOOT_MARGIN_MS / 1000)
    round_s = scenario.plan.round_s
    sync_j = _sync_j(site, tree, round_s * scenario.plan.sync_rounds) + boot_j
    joining_j = (
        cpu_w * timing.BOOT_PAUSE_MS / 1000
        + _JOINING_SEARCH_S * listen_w
        + _JOINING_SYNCS * (_sync_j(site, tree, _JOINING_PERIOD_S) + boot_j)
    )
    reading_times_s = np.array([sensors.awake_ms(scenario.sensors, node) for node in site.node_ids]) / 1000
    sensors_j = np.array([loads.reading_j(scenario, node) for node in site.node_ids])
    cells = zip(site.node_ids, site.battery_j.tolist(), strict=True)
    standing_w = np.array([loads.standing_w(scenario, node, battery_j) for node, battery_j in cells])
    problem = Problem(
        ids=site.ids,
        energy_j=np.maximum(site.battery_j - unusable_j(site) - joining_j, 0),
        can_sense=site.can_sense,
        sense_j=energy.sense_j + cpu_w * reading_times_s + sensors_j,
        # The firmware boots, or stays in light sleep for the round, whichever costs less.
        wake_j=np.full(count, max(min(boot_j, (light_w - deep_w) * round_s), 0)),
        idle_j=(deep_w + standing_w) * round_s + sync_j / scenario.plan.sync_rounds,
        last_sensed=np.full(count, -1),
        sender=sender[kept],
        receiver=receiver[kept],
        distance_m=distance_m,
        delivery=delivery,
        send_j=(energy.send_j(distance_m) + send_w * reading_s) / delivery,
        receive_j=(energy.receive_j + listen_w * reading_s) / first_copy_share,
        send_slot_j=listen_w * (start_s + exchange_s + retry_s) + (send_w - listen_w) * frame_s / delivery,
        receive_slot_j=listen_w * (start_s + timing.GUARD_MS / 1000 + final_exchange_s + retry_s)
        + _FINAL_ACKS * (send_w - listen_w) * frame_s
        + light_w * _SLOT_GAP_S,
        demand=np.full(len(site.sink_ids), k or 0),
        must_sense=site.can_sense & site.reachable if k is None else np.zeros(count, bool),
        seed=scenario.seed,
        link_capacity=scenario.plan.link_capacity,
        report_every=scenario.plan.report_every,
    )
    return _with_mains_prices(site, problem)


def _with_mains_prices(site: Site, problem: Problem) -> Problem:
    by_node = np.where(site.on_mains, _MAINS_SHARE, 1.0)
    by_point = np.append(by_node, np.ones(problem.sink_count))
    by_sender, by_receiver = by_point[problem.sender], by_point[problem.receiver]
    return replace(
        problem,
        energy_j=np.where(site.on_mains, site.battery_j, problem.energy_j),
        sense_j=problem.sense_j * by_node,
        wake_j=problem.wake_j * by_node,
        idle_j=problem.idle_j * by_node,
        send_j=problem.send_j * by_sender,
        receive_j=problem.receive_j * by_receiver,
        send_slot_j=problem.send_slot_j * by_sender,
        receive_slot_j=problem.receive_slot_j * by_receiver,
    )


def _sync_j(site: Site, tree: SyncTree, period_s: float) -> Floats:
    """By node: one sync, without the boot. Nodes of a level share the work of being parents evenly."""
    energy = site.scenario.energy
    listen_w, send_w = energy.watts(energy.listen_ma), energy.watts(energy.send_ma)
    shape = max(tree.shapes, key=sum, default=[]) or [1]
    layout = lay_out(shape, 0, timing.second_half_ms(site.scenario.plan.round_ms))
    level = np.maximum(tree.level, 1)
    counts = np.append(np.bincount(level), 0)
    children = counts[level + 1] / counts[level]
    descendants = np.cumsum(counts[::-1])[::-1][level + 1] / counts[level]

    start_s = energy.radio_start_ms / 1000
    guard_s = timing.GUARD_MS / 1000
    # A node wakes early by its clock's error bound, which has grown since the last sync.
    error_bound_s = timing.error_growth_ms(round(period_s * 1000), timing.LEAST_RESIDUAL_DRIFT_PPM) / 1000
    beacon_pass_s = start_s + error_bound_s + guard_s + _PHASES_AWAKE * layout.phase_ms / 1000
    # Only a node with children turns its radio on for their reports. Their number is taken to be Poisson distributed.
    parent_chance = 1 - np.exp(-children)
    collecting_s = parent_chance * (start_s + guard_s) + _CHILD_TURN_S * children
    frames_sent = timing.BEACON_COPIES + _OWN_FRAMES + _FRAMES_PER_CHILD * children
    airtime_s = (1 + descendants) * _REPORT_BYTES * _BYTE_S + frames_sent * _SHORT_FRAME_S
    # The radio starts once more, for the node's own report.
    listening_s = beacon_pass_s + collecting_s + start_s + _RADIO_ON_PER_AIRTIME * airtime_s
    # Until then the node is in light sleep, while each deeper level has its two phases and its window for reports.
    waiting_s = np.maximum(layout.levels - level, 0) * (2 * layout.phase_ms + layout.up_ms) / 1000
    light_w = energy.watts(energy.light_sleep_ua / 1000)
    return np.asarray(listen_w * listening_s + (send_w - listen_w) * airtime_s + light_w * waiting_s)

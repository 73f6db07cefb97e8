"""What a plan costs, and whether it is valid. Every plan passes through here before it is used."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .plan import Plan, Stretch
from .polling import freeze_reporters, silent_rounds
from .problem import Flags, Floats, Problem
from .routes import NEVER, TOLERANCE_J


def awake(problem: Problem, plan: Plan) -> Flags:
    """By node: whether it senses or relays."""
    return problem.sent(plan.packets) > 0


def spend(problem: Problem, plan: Plan) -> Floats:
    """By node: the joules of one round, idling included. Equations (10) to (13), plus the fixed costs."""
    used = plan.packets > 0
    sending_j = problem.sent(plan.packets * problem.send_j + used * problem.send_slot_j)
    receiving_j = problem.received(plan.packets * problem.receive_j + used * problem.receive_slot_j)
    own_j = problem.idle_j + awake(problem, plan) * problem.wake_j + plan.sensing * problem.sense_j
    return own_j + sending_j + receiving_j[: problem.node_count]


def rounds_within(energy_j: Floats, cost_j: Floats, working: Flags) -> int:
    """How many times the working nodes can all pay their cost."""
    paying = working & (cost_j > 0)
    return int(((energy_j[paying] + TOLERANCE_J) / cost_j[paying]).min(initial=NEVER))


def affordable_rounds(problem: Problem, plan: Plan) -> int:
    """For how many rounds the batteries can pay for a plan."""
    return rounds_within(problem.energy_j, spend(problem, plan), awake(problem, plan))


def advance(problem: Problem, stretches: Iterable[Stretch]) -> Problem:
    """The problem that is left after some stretches. Equation (17)."""
    energy_j, last_sensed, now = problem.energy_j.astype(np.float64), problem.last_sensed.copy(), problem.first_round
    costs: dict[Plan, Floats] = {}
    for plan, rounds in stretches:
        if plan not in costs:
            costs[plan] = spend(problem, plan)
        energy_j -= rounds * costs[plan]
        now += rounds
        last_sensed[plan.sensing] = now - 1
    horizon = None if problem.horizon is None else max(0, problem.horizon - (now - problem.first_round))
    return replace(problem, energy_j=np.maximum(energy_j, 0), last_sensed=last_sensed, first_round=now, horizon=horizon)


def on_cycle(problem: Problem, used: Flags) -> Flags:
    """By link: whether it lies on a directed cycle of the links in use, which is a routing loop."""
    size, links, before = len(problem.ids), np.flatnonzero(used), -1
    # Removing the links that nothing leads into, over and over, empties a graph without cycles. That is the usual
    # case, and it takes much less time than building a sparse matrix.
    while 0 < len(links) != before:
        before, fed = len(links), np.zeros(size, bool)
        fed[problem.receiver[links]] = True
        links = links[fed[problem.sender[links]]]
    if not len(links):
        return np.zeros_like(used)
    graph = csr_array((np.ones(len(links)), (problem.sender[links], problem.receiver[links])), (size, size))
    _, part = connected_components(graph, connection="strong")
    return np.asarray(used & (part[problem.sender] == part[problem.receiver]))


def check(problem: Problem, stretches: Iterable[Stretch]) -> str | None:
    """The first fault of stretches that follow each other from `first_round`, or None.

    A sleeping node that idles until it is flat is no fault.
    """
    problem = freeze_reporters(problem)
    energy_j, now = problem.energy_j.astype(np.float64), problem.first_round
    silent = silent_rounds(problem)
    reporting = silent < NEVER
    known: dict[Plan, tuple[Floats, Flags]] = {}
    for plan, rounds in stretches:
        if not isinstance(rounds, int | np.integer) or not 1 <= rounds < NEVER:
            return f"round {now}: a stretch must last a whole number of rounds, at least 1, not {rounds!r}"
        if not isinstance(plan, Plan):
            return f"round {now}: a stretch must hold a Plan, not {type(plan).__name__}"
        if plan not in known:
            if fault := _shape_fault(problem, plan) or _flow_fault(problem, plan):
                return f"round {now}: {fault}"
            known[plan] = spend(problem, plan), awake(problem, plan)
        cost_j, working = known[plan]
        if (short := working & (rounds * cost_j > energy_j + 2 * TOLERANCE_J)).any():
            node = int(short.argmax())
            return (
                f"round {now}: node {problem.ids[node]} has {energy_j[node]:.6g} J left, "
                f"but {rounds} round(s) of the plan take {rounds * cost_j[node]:.6g} J"
            )
        energy_j = np.maximum(energy_j - rounds * cost_j, 0)
        if problem.report_every is not None:
            silent = np.where(plan.sensing, problem.report_every - 1, silent - rounds)
            if (late := reporting & (silent < 0)).any():
                node = int(late.argmax())
                return (
                    f"round {now + rounds + silent[node]}: node {problem.ids[node]} has not sensed "
                    f"for {problem.report_every} rounds (plan.report_every)"
                )
        now += rounds
    return None


def _shape_fault(problem: Problem, plan: Plan) -> str | None:
    sensing, packets = plan.sensing, plan.packets
    if not isinstance(sensing, np.ndarray) or sensing.dtype != bool or sensing.shape != (problem.node_count,):
        return f"`sensing` must be an array of {problem.node_count} booleans, one for each node"
    if not isinstance(packets, np.ndarray) or packets.dtype.kind != "i" or packets.shape != (problem.link_count,):
        return f"`packets` must be an array of {problem.link_count} whole numbers, one for each link"
    return None


def _flow_fault(problem: Problem, plan: Plan) -> str | None:
    ids, count, packets = problem.ids, problem.node_count, plan.packets

    def link(flags: Flags) -> str:
        first = int(flags.argmax())
        return f"the link {ids[problem.sender[first]]} -> {ids[problem.receiver[first]]} carries {packets[first]}"

    if (packets < 0).any():
        return f"{link(packets < 0)} packets"
    if problem.link_capacity is not None and (over := packets > problem.link_capacity).any():
        return f"{link(over)} packets, above plan.link_capacity = {problem.link_capacity}"
    if (wrong := plan.sensing & ~problem.can_sense).any():
        return f"node {ids[wrong.argmax()]} senses, but it is a relay"
    if (wrong := problem.must_sense & ~plan.sensing).any():
        return f"node {ids[wrong.argmax()]} must sense, but does not"
    arriving, leaving = problem.received(packets), problem.sent(packets)
    if (wrong := arriving[:count] + plan.sensing != leaving).any():
        node = int(wrong.argmax())
        return (
            f"node {ids[node]} senses {int(plan.sensing[node])} and receives {arriving[node]:.0f} packet(s), "
            f"but sends {leaving[node]:.0f}"
        )
    if (wrong := arriving[count:] < problem.demand).any():
        sink = int(wrong.argmax())
        return (
            f"sink {ids[count + sink]} gets {arriving[count + sink]:.0f} packet(s), fewer than {problem.demand[sink]}"
        )
    if (wrong := on_cycle(problem, packets > 0)).any():
        return f"packets go in a circle, on which {link(wrong)}"
    return None

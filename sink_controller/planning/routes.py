"""Which nodes can reach a sink with the energy that they have left."""

import numpy as np

from ..site.reachability import reachability
from .problem import Flags, Floats, Ints, Problem

# Rounding error in sums of joules, and the solvers' own tolerance, stay below this.
TOLERANCE_J = 1e-8
NEVER = 2**60  # a number of rounds that stands for infinity in arrays of integers


def spare_j(problem: Problem) -> Floats:
    """By node: what it could spend on packets and slots in this round, once awake."""
    return problem.energy_j + TOLERANCE_J - problem.idle_j - problem.wake_j


def least_by_node(problem: Problem, node: Ints, cost: Floats) -> Floats:
    """The least cost listed for each node; infinite where there is none."""
    least = np.full(len(problem.ids), np.inf)
    np.minimum.at(least, node, cost)
    return least[: problem.node_count]


def cheapest_reading_j(problem: Problem) -> Floats:
    """By node: a whole round in which it senses and sends on its cheapest link. Infinite with no link."""
    send_j = least_by_node(problem, problem.sender, problem.send_j + problem.send_slot_j)
    return problem.idle_j + problem.wake_j + np.where(problem.can_sense, problem.sense_j, 0) + send_j


def reachable_over(problem: Problem, links: Flags) -> Flags:
    """By node: whether these of the problem's links, each in its own direction, lead to a sink."""
    ends = problem.sender[links], problem.receiver[links]
    return reachability(problem.node_count, problem.sink_count, *ends, one_way=True).is_reachable


def usable_links(problem: Problem) -> Flags:
    """By link: whether both ends can afford one packet, and a sink lies beyond. No valid plan uses another link."""
    spare = spare_j(problem)
    send_j = problem.send_j + problem.send_slot_j
    onward_j = least_by_node(problem, problem.sender, send_j)
    to_receive_j = np.concatenate([spare - onward_j, np.full(problem.sink_count, np.inf)])
    usable = (send_j <= spare[problem.sender]) & (
        problem.receive_j + problem.receive_slot_j <= to_receive_j[problem.receiver]
    )
    is_reachable = reachable_over(problem, usable)
    return np.asarray(usable & np.append(is_reachable, np.ones(problem.sink_count, bool))[problem.receiver])


def able_sensors(problem: Problem, usable: Flags) -> Flags:
    """By node: whether it can afford a reading and its first hop."""
    send_j = least_by_node(problem, problem.sender[usable], (problem.send_j + problem.send_slot_j)[usable])
    return problem.can_sense & (problem.sense_j + send_j <= spare_j(problem))

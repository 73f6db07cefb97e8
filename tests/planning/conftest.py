import numpy as np
import pytest

from sink_controller.planning.plan import Plan
from sink_controller.planning.problem import Problem

BOARD = {"wake_j": 0.065, "idle_j": 0.03, "send_slot_j": 0.02, "receive_slot_j": 0.026}


def _problem(ids, nodes, pairs, distance_m, energy_j, k, fields):
    ends = np.array([end for a, b in pairs for end in ((a, b), (b, a))], np.int64).reshape(-1, 2)
    kept = ends[:, 0] < nodes
    (sender, receiver), distance_m = ends[kept].T, np.repeat(np.array(distance_m, float), 2)[kept]
    by_node = {"energy_j": energy_j, "sense_j": 3.2e-4, "wake_j": 0.0, "idle_j": 0.0, "last_sensed": -1}
    by_node |= {"can_sense": True, "must_sense": False}
    by_link = {"delivery": 1.0, "send_j": 128 * (5e-6 + 1e-10 * distance_m**2), "receive_j": 6.4e-5}
    by_link |= {"send_slot_j": 0.0, "receive_slot_j": 0.0}
    if fields.pop("board", False):
        fields = BOARD | fields
    arrays = {name: np.full(nodes, fields.pop(name, value)) for name, value in by_node.items()}
    arrays |= {name: np.full(len(sender), fields.pop(name, value)) for name, value in by_link.items()}
    arrays["energy_j"] = arrays["energy_j"].astype(float)
    demand = np.full(len(ids) - nodes, k)
    return Problem(ids, sender=sender, receiver=receiver, distance_m=distance_m, demand=demand, **arrays, **fields)


@pytest.fixture
def drawn():
    """drawn("a-S b-a", k=2): small letters are nodes and capitals sinks. Sensing costs 1 J, sending 2, receiving 1."""

    def make(links, k=1, energy_j=100, alone="", **fields):
        names = sorted(set(links + alone) - {" ", "-"}, key=lambda name: (name.isupper(), name))
        pairs = [tuple(map(names.index, link.split("-"))) for link in links.split()]
        fields = {"sense_j": 1.0, "send_j": 2.0, "receive_j": 1.0} | fields
        return _problem(tuple(names), sum(map(str.islower, names)), pairs, [10] * len(pairs), energy_j, k, fields)

    return make


@pytest.fixture
def scattered():
    """A seeded site with the paper's costs, or a board's with board=True. The first sink is in the middle."""

    def make(seed, nodes=16, sinks=1, k=10, energy_j=0.05, **fields):
        places = np.random.default_rng(seed).uniform(0, 30 * nodes**0.5, (nodes + sinks, 2))
        places[nodes] = places.mean(axis=0)
        apart = np.linalg.norm(places[:, None] - places, axis=2)
        pairs = [(a, b) for a in range(nodes) for b in range(a + 1, nodes + sinks) if apart[a, b] < 55]
        ids = tuple(map(str, range(nodes + sinks)))
        return _problem(ids, nodes, pairs, [apart[pair] for pair in pairs], energy_j, k, fields)

    return make


@pytest.fixture
def plan_of():
    """plan_of(problem, "ab", ba=1, aS=2)"""

    def make(problem, sensing, **packets):
        names = [problem.ids[a] + problem.ids[b] for a, b in zip(problem.sender, problem.receiver, strict=True)]
        assert set(packets) <= set(names)
        senses = np.array([name in sensing for name in problem.ids[: problem.node_count]])
        return Plan(senses, np.array([packets.get(name, 0) for name in names]))

    return make

import numpy as np

from sink_controller.site.reachability import islands, reachability

# Nodes 0 to 4, and the sinks 5 and 6. Node 4 has no link.
A, B = np.array([0, 1, 2, 3]), np.array([5, 0, 6, 2])


def test_each_node_gets_its_nearest_sink_and_its_hops():
    found = reachability(5, 2, A, B)
    assert (found.hops.tolist(), found.sink[:4].tolist()) == ([1, 2, 1, 2, 0], [5, 5, 6, 6])
    assert found.is_reachable.tolist() == [True, True, True, True, False]


def test_a_one_way_link_carries_only_towards_its_receiver():
    senders, receivers = np.array([0, 0]), np.array([2, 1])
    assert reachability(2, 1, senders, receivers).hops.tolist() == [1, 2]
    assert reachability(2, 1, senders, receivers, one_way=True).hops.tolist() == [1, 0]


def test_without_a_sink_no_node_is_reachable():
    assert not reachability(2, 0, np.array([0]), np.array([1])).is_reachable.any()


def test_points_share_a_label_exactly_when_a_path_joins_them():
    labels = islands(7, A, B).tolist()
    assert [labels.index(label) for label in labels] == [0, 0, 2, 2, 4, 0, 2]

"""What a strategy is asked: frozen arrays, with no site or profile behind them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Problem:
    """Points are numbered nodes first, then sinks. Links are directed, and none leaves a sink.

    Every cost is for one round. Under the `paper` profile only `sense_j`, `send_j` and `receive_j` are above zero.
    """

    ids: tuple[str, ...]

    # By node.
    energy_j: Floats  # left at the start of `first_round`
    can_sense: Flags
    sense_j: Floats
    wake_j: Floats  # paid once by a node that senses or relays
    idle_j: Floats  # paid by every node until it is flat, asleep or not: sleep current and syncs
    last_sensed: Ints  # -1 before the first reading

    # By link. The costs already allow for retries.
    sender: Ints
    receiver: Ints
    distance_m: Floats
    delivery: Floats  # the share of frames that arrive
    send_j: Floats  # for each packet
    receive_j: Floats  # for each packet; sinks do not pay
    send_slot_j: Floats  # paid once by the sender of a link in use
    receive_slot_j: Floats  # paid once by the receiver of a link in use; sinks do not pay

    # By sink: the packets that it must get, spares included. Zeros when `k = "all"`.
    demand: Ints
    # By node: those that sense in every round, for whichever sink. That is how `k = "all"` is put.
    must_sense: Flags

    first_round: int = 0
    horizon: int | None = None  # plan at least this many rounds, if the life lasts; None asks for the whole life
    seed: int = 1
    link_capacity: int | None = None
    report_every: int | None = None

    @property
    def node_count(self) -> int:
        return len(self.energy_j)

"""How far a radio reaches, and how strongly it is heard."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from sink_controller.errors import InputError

USUAL_RSSI_DBM = -60  # where no distance is known


def point(place: Sequence[float] | None, owner: str) -> Sequence[float] | None:
    if place is not None and not (len(place) in (2, 3) and all(map(math.isfinite, place))):
        raise InputError(f"{owner} is at {place}. Give (x, y) or (x, y, z), in metres.")
    return None if place is None else (*place, 0)[:3]


def free_space_dbm(distance_m: float) -> float:
    """At 2.4 GHz, from 20 dBm."""
    return -20 - 20 * math.log10(max(distance_m, 1))


@dataclass(frozen=True)
class Reach:
    """Of an access point: the `boards` named; or, with a `place`, those within `range_m`; or else all."""

    boards: Collection[str] | None
    place: Sequence[float] | None
    range_m: float
    places: Mapping[str, Sequence[float]]  # of boards

    def rssi_dbm(self, board_id: str) -> int | None:
        distance_m = math.dist(self.place, self.places[board_id]) if self.place and board_id in self.places else None
        if self.boards is not None:
            is_near = board_id in self.boards
        else:
            is_near = self.place is None or (distance_m is not None and distance_m <= self.range_m)
        return round(USUAL_RSSI_DBM if distance_m is None else free_space_dbm(distance_m)) if is_near else None

"""Where boards stand, who is within range, and how strongly they are heard."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import product

from sink_controller.errors import InputError

USUAL_RSSI_DBM = -60  # where no distance is known

Place = Sequence[float]


def point(place: Place | None, owner: str) -> Place | None:
    if place is not None and not (len(place) in (2, 3) and all(map(math.isfinite, place))):
        raise InputError(f"{owner} is at {place}. Give (x, y) or (x, y, z), in metres.")
    return None if place is None else (*place, 0)[:3]


def _free_space_dbm(distance_m: float) -> float:
    """At 2.4 GHz, from 20 dBm."""
    return -20 - 20 * math.log10(max(distance_m, 1))


class Layout:
    def __init__(self, range_m: float) -> None:
        self._range_m = range_m
        self._places: dict[str, Place] = {}
        # Each cell is one range wide, so a board's neighbours are in the nine cells around it.
        self._cells: dict[tuple[int, int], list[str]] = defaultdict(list)

    def _cell(self, place: Place) -> tuple[int, int]:
        width_m = max(self._range_m, 1)
        return int(place[0] // width_m), int(place[1] // width_m)

    def add(self, board_id: str, place: Place) -> None:
        self._places[board_id] = place
        self._cells[self._cell(place)].append(board_id)

    def near(self, place: Place) -> Iterator[tuple[str, float]]:
        """The boards within range, each with its signal in dBm."""
        column, row = self._cell(place)
        for cell in product(range(column - 1, column + 2), range(row - 1, row + 2)):
            for board_id in self._cells.get(cell, ()):
                if (distance_m := math.dist(place, self._places[board_id])) <= self._range_m:
                    yield board_id, _free_space_dbm(distance_m)

    def access_point_dbm(self, place: Place | None, boards: Collection[str] | None, board_id: str) -> int | None:
        """It reaches the `boards` named; or, with a `place`, those within range; or else all. None for the others."""
        distance_m = math.dist(place, self._places[board_id]) if place and board_id in self._places else None
        if boards is not None:
            is_near = board_id in boards
        else:
            is_near = place is None or (distance_m is not None and distance_m <= self._range_m)
        return round(USUAL_RSSI_DBM if distance_m is None else _free_space_dbm(distance_m)) if is_near else None

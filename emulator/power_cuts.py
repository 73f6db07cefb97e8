"""Cut a board's power at each of its flash operations in turn."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import NoReturn

from sink_controller.errors import InputError

from .board.board import Board
from .board.cpu import Halt
from .fleet import Fleet


@dataclass(frozen=True)
class PowerCut:
    """A fleet that has stopped at a cut. The board has its power back, and boots when the fleet runs on."""

    number: int  # from 1
    before: str | None  # the operation that the cut prevented; None for the last cut, which follows them all
    files: dict[str, bytes] = field(repr=False)  # as the cut left them
    board: Board = field(repr=False)
    fleet: Fleet = field(repr=False)


class _Interrupted(BaseException):
    """Ends the caller's `during`, past any `except Exception` in it."""


def power_cuts(build: Callable[[], Fleet], board_id: str, during: Callable[[Fleet], object]) -> Iterator[PowerCut]:
    """For each flash operation of that board in `during(fleet)`, build the fleet anew and cut the power just before it.

    One more cut follows the end of `during`. Each fleet is closed when the next is asked for. So if the loop is left
    early, as by a failed assertion, its fleet can still be looked at.
    """
    last: Fleet | None = None
    for number in count(1):
        fleet = build()
        if not isinstance(fleet, Fleet) or fleet is last:
            raise InputError("power_cuts needs a function that builds a new Fleet each time, as `lambda: fleet(...)`.")
        last, board = fleet, fleet[board_id]
        before = _run_to_cut(fleet, board, number, during)
        if before is None:
            if number == 1:
                raise InputError(
                    f"board {board_id} changed nothing in its flash, so there is nothing to cut. "
                    "Let `during` run the fleet until the firmware has closed or flushed its file."
                )
            board.power_off()
        board.power_on()
        yield PowerCut(number, before, dict(board.files), board, fleet)
        fleet.close()
        if before is None:
            return


def _run_to_cut(fleet: Fleet, board: Board, number: int, during: Callable[[Fleet], object]) -> str | None:
    """The operation that was prevented, or None if `during` made fewer than `number`."""
    operations: list[str] = []

    def interrupt() -> NoReturn:
        raise _Interrupted

    def cut_if_due(operation: str) -> None:
        operations.append(operation)
        if len(operations) == number:
            board.log(f"has its power cut before flash operation {number}: {operation}")
            fleet.at(fleet.now_us, interrupt)
            board.system.power_off()
            raise Halt

    board.flash.on_write = cut_if_due
    try:
        during(fleet)
        if len(operations) >= number:  # Its run was stopped in the instant of the cut, before the interruption.
            fleet.run(0)
    except _Interrupted:
        return operations[number - 1]
    finally:
        board.flash.on_write = None
    return None

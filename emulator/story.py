"""What a failed test prints about its fleet."""

from collections.abc import Iterable

from .board.board import Board
from .channel import Frame

_MOST_CONSOLES = 10
_CONSOLE_LINES = 5


def last_events(events: Iterable[tuple[int, str, str]], frames: Iterable[Frame], count: int) -> list[str]:
    happened = [(time_us, f"{board} {what}") for time_us, board, what in events]
    happened += [(frame.time_us, repr(frame)) for frame in frames]
    happened.sort(key=lambda each: each[0])
    return [f"{time_us / 1e6:14.6f}  {what}" for time_us, what in happened[-count:]]


def console_ends(boards: Iterable[Board]) -> list[str]:
    told = []
    for board in [board for board in boards if board.console][:_MOST_CONSOLES]:
        told.append(f"the console of {board.id} ends:")
        told += [f"    {line}" for line in board.console.splitlines()[-_CONSOLE_LINES:]]
    return told

"""Results go to stdout; progress and warnings go to stderr."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sink_controller.service.events import Event, EventKind


def print_json(result: dict[str, Any]) -> None:
    """Every result carries its format's version in `v`."""
    print(json.dumps({"v": 1} | result, allow_nan=False))


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    note(f"warning: {text}")


def show_event(event: Event, joins: bool = False) -> None:
    if joins or event.kind not in (EventKind.JOINED, EventKind.REJOINED):
        note(f"node {event.subject}: {event.text}" if event.subject else event.text)


@contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, nothing elsewhere. Call what it yields with the amount done so far."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)

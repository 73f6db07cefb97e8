"""A status for the terminal. All goes through `Text`, so that no id is read as Rich's markup."""

import time
from collections.abc import Callable
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from sink_controller.service.state import STRONG_DBM

from ..days import DAY_S
from . import holdings
from .alerts import LOW_PERCENT
from .words import counted

WATCH_S = 1.0

_ROOMY_WIDTH = 100
_TROUBLES = {"absent": ("not heard", "dim"), "lost": ("silent", "bold red"), "doubtful": ("doubtful", "yellow")}
_HEADINGS = (
    "node",
    "state",
    "last heard",
    "awaited",
    "battery",
    "days left",
    "next hop",
    "parent",
    "signal",
    "holds",
    "restart",
)
_FIGURES = ("last heard", "awaited", "battery", "days left", "signal")
_AGE_UNITS_S = (("d", DAY_S), ("h", 3600), ("min", 60))


def _text(text: object, style: str = "") -> Text:
    """Restart causes come over the air, and may hold a terminal's control codes."""
    return Text("".join(c if c.isprintable() else " " for c in str("-" if text is None else text)), style)


def _ago(seconds: int | None) -> str:
    if seconds is None:
        return "never"
    unit, unit_s = next((each for each in _AGE_UNITS_S if seconds >= 2 * each[1]), ("s", 1))
    return f"{seconds // unit_s} {unit} ago"


def _state(node: dict[str, Any]) -> tuple[str, str]:
    return ("not delivered", "bold red") if node["undelivered"] else _TROUBLES.get(node["health"], (node["duty"], ""))


def _row(node: dict[str, Any]) -> list[Text]:
    percent, days, rssi_dbm = node["battery_percent"], node["days_left"], node["rssi_dbm"]
    volts = f" {node['battery_mv'] / 1000:.2f} V" if node["battery_mv"] else ""
    battery = _text(None) if percent is None else _text(f"{percent:.0f}%{volts}", "red" * (percent < LOW_PERCENT))
    return [
        _text(node["id"], "bold"),
        _text(*_state(node)),
        _text(_ago(node["last_heard_s_ago"])),
        _text(f"{node['readings_awaited']:,}" if node["readings_awaited"] else None),
        _text("mains") if node["power"] == "mains" else battery,
        _text(None if days is None else f"{days:,.{0 if days >= 10 else 2}f}"),
        _text(", ".join(node["next_hops"]) or None),
        _text(node["parent"]),
        _text(None) if rssi_dbm is None else _text(f"{rssi_dbm} dBm", "red" if rssi_dbm < STRONG_DBM else "green"),
        _text(*holdings.cell(node["holds"])),
        _text(node["restart_cause"]),
    ]


def page(status: dict[str, Any], width: int) -> Group:
    nodes = status["nodes"]
    heard = sum(node["duty"] is not None for node in nodes)
    at = "before round 0" if status["round"] is None else f"round {status['round']:,}"
    state = {"short": "short of K"}.get(status["state"], status["state"])
    title = f"{status['name']}: {state}, {at}; {heard:,} of {counted(len(nodes), 'node')} in touch"
    lines = [_text(title + " (emulated time)" * status["emulated"], "bold")]
    for sink in status["sinks"]:
        held = f"; holds {holdings.cell(sink['holds'])[0]}" if sink["holds"] else ""
        lines.append(_text(f"gateway {sink['id']}: last heard {_ago(sink['last_heard_s_ago'])}{held}"))
    if dropped := [f"{count:,} {kind.replace('_', ' ')}" for kind, count in status["dropped"].items()]:
        lines.append(_text(f"dropped so far: {', '.join(dropped)}"))
    for alert in status["alerts"]:
        style = "red" if alert["level"] == "error" else "yellow"
        lines.append(_text(f"! {alert['text']}. {alert['cure']}".rstrip(), style))
    table = Table(box=None, pad_edge=False, collapse_padding=width < _ROOMY_WIDTH, header_style="bold underline")
    for heading in _HEADINGS:
        table.add_column(heading, justify="right" if heading in _FIGURES else "left", overflow="fold")
    for node in nodes:
        table.add_row(*_row(node))
    return Group(*lines, Text(), table)


def show(status: dict[str, Any]) -> None:
    console = Console()
    # In a pipe, each node keeps to one line.
    console = console if console.is_terminal else Console(width=1000)
    console.print(page(status, console.width))


def newcomers_first(status: dict[str, Any]) -> dict[str, Any]:
    """A screen holds few rows, and on the field day the node that matters is the one just switched on."""
    times = {each["node"]: each["time"] for each in status["events"][::-1] if each["kind"] in ("joined", "restart")}
    nodes = sorted(
        status["nodes"], key=lambda node: (times.get(node["id"], ""), bool(node["last_heard"])), reverse=True
    )
    return status | {"nodes": nodes}


def watch(read: Callable[[], dict[str, Any]], write: Callable[[dict[str, Any]], None] | None = None) -> None:
    """Until Ctrl-C. A terminal is redrawn; a pipe, or `write`, gets a status whenever there is news."""
    console = Console()
    if write is None and console.is_terminal:
        with Live(console=console, screen=True, auto_refresh=False) as live:
            while True:
                live.update(page(newcomers_first(read()), console.width), refresh=True)
                time.sleep(WATCH_S)
    told = None
    while True:
        status = read()
        news = status["state"], [(sink["last_heard"], sink["health"]) for sink in status["sinks"]], status["events"]
        if news != told:
            (write or show)(status)
            console.file.flush()
        told = news
        time.sleep(WATCH_S)

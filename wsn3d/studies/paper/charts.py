"""The figures that are charts. The paper's own numbers are dashed, with hollow markers."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from sink_controller.planning.checker import awake
from sink_controller.planning.objectives import f1, f2
from sink_controller.planning.pricing import problem_for

from .. import style
from ..cases import batteries, stretches_of
from . import published
from .design import NODE_COUNTS, RIVALS, SHARES, THREE_SINKS, Case
from .numbers import LABELS, Measurements, Row

_LOOKS = style.looks(list(LABELS))
_PAPER: dict[str, Any] = {"linestyle": "--", "linewidth": 1, "markerfacecolor": "white", "markersize": 6.5}
_K_LABEL, _LIFE_LABEL = "K (% of the nodes)", "life (rounds)"
_OTHER_SITE = "The paper's site is not ours, nor is its bound"
_NODE_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00")


def _column(rows: Sequence[Row], key: str) -> Any:
    return np.array([row[key] for row in rows], float)  # a case that did not run is a gap in the line


def _lives(axes: Axes, rows: Sequence[Row], x: str, label: str) -> None:
    along = _column(rows, x)
    for key in rows[0]:
        name, lives = key.removeprefix("paper_"), _column(rows, key)
        if name in LABELS and name == key:
            axes.plot(along, lives, label=LABELS[name], **_LOOKS[name])
        elif name in LABELS:
            axes.plot(along, lives, label=f"paper's {LABELS[name]}", **_LOOKS[name], **_PAPER)
    axes.plot(along, _column(rows, "bound"), **style.BOUND)
    axes.set(xlabel=label, ylabel=_LIFE_LABEL, xticks=along)
    axes.set_ylim(0, axes.get_ylim()[1] * 1.03)


def _gains(axes: Axes, rows: Sequence[Row]) -> None:
    axes.plot(SHARES, _column(rows, "paper_gain"), **_LOOKS["combined"], **_PAPER)
    axes.plot(SHARES, _column(rows, "gain"), **_LOOKS["combined"])
    axes.plot(SHARES, _column(rows, "lifetime_gain"), **_LOOKS["lifetime"])
    axes.axhline(0, color=_LOOKS["leach"]["color"], linewidth=1)
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.set(xlabel=_K_LABEL, ylabel="gain over LEACH", xticks=SHARES)


def schedules(measured: Measurements, path: Path, title: str) -> None:
    site, names = measured.design.site(THREE_SINKS), published.SCHEDULED_NODES
    problem, nodes = problem_for(site), [site.index[name] for name in names]
    with style.figure(path, f"{title}\n50 nodes on three sinks", (11, 6.6)) as figure:
        columns = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=[1, 2]).T
        for (above, below), strategy in zip(columns, RIVALS[1:], strict=True):
            result = measured.results[THREE_SINKS._replace(strategy=strategy)]
            rounds, energy_j = batteries(problem, result)
            working = np.array([awake(problem, plan) for plan, _ in stretches_of(problem, result)])
            below.plot(rounds, energy_j, color="0.75", linewidth=0.6)
            for row, (name, node, colour) in enumerate(zip(names, nodes, _NODE_COLOURS, strict=True)):
                spans = np.stack([rounds[:-1], np.diff(rounds)], axis=1)[working[:, node]]
                above.broken_barh(spans, (row - 0.35, 0.7), color=colour, linewidth=0)
                below.plot(rounds, energy_j[:, node], color=colour, linewidth=1.8, label=f"node {name}")
            below.plot([], [], color="0.75", label="other nodes")
            above.set_title(f"{LABELS[strategy]}: {rounds[-1]:,} rounds")
            above.set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.4, -0.6), ylabel="node awake")
            above.grid(False, axis="y")
            below.set(xlabel="round", ylabel="energy left (J)", ylim=(0, None))
            above.label_outer()
            below.label_outer()


def node_counts(measured: Measurements, path: Path, title: str) -> None:
    with style.figure(path, f"{title}\nOne sink, K = 70% of the nodes", (11, 4.8)) as figure:
        left, right = figure.subplots(1, 2)
        _lives(left, measured.rows(5), "nodes", "nodes")
        left.set_title("(a) life")
        left.legend(loc="lower left")
        for shade, nodes in zip(np.linspace(0, 0.85, len(NODE_COUNTS)), NODE_COUNTS, strict=True):
            case = Case("combined", nodes=nodes)
            if (result := measured.results[case]).get("plans"):
                problem = problem_for(measured.design.site(case))
                rounds, energy_j = batteries(problem, result)
                states = (replace(problem, energy_j=left_j) for left_j in energy_j)
                plans = (plan for plan, _ in stretches_of(problem, result))
                values = [f1(now, plan) + f2(now, plan) for now, plan in zip(states, plans, strict=False)]
                right.plot(rounds[:-1], values, color=colormaps["viridis"](shade), label=f"{nodes} nodes")
        right.set(title="(b) the objective, round by round", xlabel="round", ylabel="f1 + f2 (J)", ylim=(0, None))
        right.legend(handles=right.lines, loc="upper left")


def demands(measured: Measurements, path: Path, title: str) -> None:
    with style.figure(path, f"{title}\n50 nodes, one sink. {_OTHER_SITE}", (8.5, 5.2)) as figure:
        _lives(figure.add_subplot(), measured.rows(6), "k_percent", _K_LABEL)


def sink_counts(measured: Measurements, path: Path, title: str) -> None:
    with style.figure(path, f"{title}\n50 nodes, K = 70% of them, split evenly. {_OTHER_SITE}", (8.5, 5.2)) as figure:
        _lives(figure.add_subplot(), measured.rows(7), "sinks", "sinks")


def one_site(measured: Measurements, path: Path, title: str) -> None:
    with style.figure(path, f"{title}\n50 nodes, one sink. {_OTHER_SITE}", (11, 4.8)) as figure:
        left, right = figure.subplots(1, 2)
        _lives(left, measured.rows(8), "k_percent", _K_LABEL)
        _gains(right, measured.rows(8))
        left.set_title("(a) life")
        right.set_title("(b) gain")


def final_energies(measured: Measurements, path: Path, title: str) -> None:
    site = measured.design.site(Case("combined"))
    problem, along = problem_for(site), np.arange(site.node_count)
    with style.figure(path, f"{title}\nOne sink, K = 70% of the nodes", (11, 6.6)) as figure:
        panels = figure.subplots(len(RIVALS), sharex=True, sharey=True)
        for axes, name, row in zip(panels, RIVALS, measured.rows(9), strict=True):
            left_j = batteries(problem, measured.results[Case(name)])[1][-1]
            axes.bar(along, left_j, color=np.where(site.reachable, _LOOKS[name]["color"], "0.8"))
            papers = f" (paper: {row['paper_rounds']} and {row['paper_dead_nodes']})" if row["paper_rounds"] else ""
            axes.set_title(f"{LABELS[name]}: {row['rounds']:,} rounds, {row['dead_nodes']} dead{papers}")
            axes.set(ylabel="energy left (J)", xlim=(-1, site.node_count), ylim=(0, site.battery_j.max()))
            axes.grid(False, axis="x")
        panels[-1].set_xticks(along, site.node_ids, size=7.5)
        panels[-1].set_xlabel("node" if site.reachable.all() else "node (grey ones cannot reach the sink)")


def many_sites(measured: Measurements, path: Path, title: str) -> None:
    rows, width = measured.rows(11), 2.6
    title += f"\n{max(row['sites'] for row in rows)} sites of ours; the paper's means are over 30 of its own"
    with style.figure(path, title, (11.5, 5)) as figure:
        left, right = figure.subplots(1, 2, width_ratios=[3, 2])
        for offset, name in zip((-width, 0, width), RIVALS, strict=True):
            along, colour = np.add(SHARES, offset), _LOOKS[name]["color"]
            left.bar(along, _column(rows, name), width * 0.92, color=colour, label=LABELS[name])
            for x, share in zip(along, SHARES, strict=True):
                if lives := [row[name] for row in measured.by_site(share).values()]:
                    left.plot([x, x], [min(lives), max(lives)], color="0.2", linewidth=1, marker="_")
            if name in published.MEANS:
                hollow = _PAPER | {"linestyle": "none", "markeredgecolor": "black", "zorder": 5}
                label = f"paper's {LABELS[name]}"
                left.plot(along, _column(rows, f"paper_{name}"), label=label, **_LOOKS[name], **hollow)
        left.hlines(
            _column(rows, "bound"), np.subtract(SHARES, 1.5 * width), np.add(SHARES, 1.5 * width), **style.BOUND
        )
        left.set(title="(a) mean life, with the least and the most", xlabel=_K_LABEL, ylabel=_LIFE_LABEL, xticks=SHARES)
        left.grid(False, axis="x")
        _gains(right, rows)
        right.set_title("(b) mean gain")

"""A map of a site: shaded ground, links, and each node by what `check` found."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from sink_controller.site.site import Site
from sink_controller.site.terrain import Terrain

from .findings import Findings

_LABELLED_UP_TO = 160
_MOST_LIMITING = 5
_GROUND = LinearSegmentedColormap.from_list("ground", ["#b5d0b0", "#e6e8c0", "#e3c9a0", "#c9ab94", "#f5f0ea"])


def draw_map(findings: Findings, path: Path) -> None:
    site = findings.site
    spans_m = np.ptp(site.x_m), np.ptp(site.y_m)
    margin_m = max(0.06 * max(spans_m), 10)
    shape = np.clip((spans_m[1] + 2 * margin_m) / (spans_m[0] + 2 * margin_m), 0.35, 1.1)
    figure = Figure(figsize=(10, 8.3 * shape + 1.6), layout="compressed")
    axes = figure.add_subplot(aspect="equal")
    if site.terrain is not None:
        _draw_ground(axes, site.terrain)
    _draw_links(axes, site)
    _draw_points(axes, findings)
    axes.set_xlim(site.x_m.min() - margin_m, site.x_m.max() + margin_m)
    axes.set_ylim(site.y_m.min() - margin_m, site.y_m.max() + margin_m)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.set(xlabel="east (m)" + (f", {site.crs}" if site.crs else ""), ylabel="north (m)")
    life = f"at most {int(findings.bound_rounds):,} rounds" if np.isfinite(findings.bound_rounds) else "no end of life"
    title = f"{site.node_count:,} nodes, {len(site.links.a):,} links, {life}"
    axes.set_title(f"{site.scenario.name}: {title}", loc="left", parse_math=False)
    figure.legend(loc="outside lower center", ncols=min(7, len(axes.get_legend_handles_labels()[1])), frameon=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # an id in a script that the font lacks is drawn as boxes
        figure.savefig(path, dpi=130)


def _draw_ground(axes: Axes, terrain: Terrain) -> None:
    heights_m, (west, south, east, north) = terrain.overview(600)
    unknown = np.isnan(heights_m)
    if unknown.all():
        return
    low_m, high_m = np.nanmin(heights_m), np.nanmax(heights_m)
    scale, pixel_m = Normalize(low_m, max(high_m, low_m + 1)), (east - west) / heights_m.shape[1]
    down, across = np.nan_to_num(np.gradient(heights_m, pixel_m))
    # Lit from the north-west, with the slopes scaled so that gentle and steep sites both show.
    facing = (down + across) / max(float(np.percentile(np.abs(down + across)[~unknown], 95)), 1e-3)
    picture = _GROUND(scale(np.nan_to_num(heights_m)))[..., :3] * (0.92 + 0.12 * np.tanh(facing))[..., None]
    picture[unknown] = 0.82
    axes.set_facecolor("0.82")
    axes.imshow(np.clip(picture, 0, 1), extent=(west, east, south, north))
    if high_m - low_m > 0.1:
        box = (west, east, south, north)
        axes.contour(heights_m, 10, origin="upper", extent=box, colors="#6b5b45", linewidths=0.3, alpha=0.6)
    label = "ground (m); grey is unknown"
    axes.figure.colorbar(ScalarMappable(scale, _GROUND), ax=axes, label=label, shrink=0.7, aspect=30)


def _draw_links(axes: Axes, site: Site) -> None:
    links, places = site.links, np.stack([site.x_m, site.y_m], axis=1)
    ends = np.stack([places[links.a], places[links.b]], axis=1)
    faint = float(np.clip(12 / np.sqrt(len(ends) + 1), 0.08, 0.7))
    for chosen, label, style in (links.pdr >= 0.9, "link", "-"), (links.pdr < 0.9, "weak link", ":"):
        if chosen.any():
            lines = LineCollection(list(ends[chosen]), colors="#27496d", linewidths=0.6, linestyles=style, alpha=faint)
            lines.set_label(label)
            axes.add_collection(lines)


def _draw_points(axes: Axes, findings: Findings) -> None:
    site = findings.site
    # Later kinds win. Shapes differ as well as colours, for print and for colour-blind readers.
    kinds = {
        "node": (site.node_ids, "o", "#1f5fa8", 1),
        "relay": ([site.ids[i] for i in np.flatnonzero(~site.can_sense)], "s", "#5aa9d6", 1),
        "never reports": (findings.never_report, "o", "white", 1),
        "limits the life most": (list(findings.rounds_per_j)[:_MOST_LIMITING], "D", "#f59e0b", 1.3),
        "unreachable": ([node.id for node in findings.stranded], "X", "#d62728", 2),
        "sink": (site.sink_ids, "^", "black", 4),
    }
    kind_of = {name: kind for kind, (names, *_) in kinds.items() for name in names}
    size = float(np.clip(4000 / site.node_count, 4, 42))
    for kind, (_, marker, colour, larger) in kinds.items():
        if points := [site.index[name] for name, its_kind in kind_of.items() if its_kind == kind]:
            area, edge = (size if kind == "node" else max(size, 25)) * larger, "black" if colour == "white" else "white"
            x_m, y_m = site.x_m[points], site.y_m[points]
            axes.scatter(x_m, y_m, area, colour, marker=marker, edgecolors=edge, linewidths=0.7, label=kind, zorder=3)
    named = site.ids if site.node_count <= _LABELLED_UP_TO else [*kinds["limits the life most"][0], *site.sink_ids]
    halo = [withStroke(linewidth=2, foreground="white")]
    for name in named:
        place = site.x_m[site.index[name]], site.y_m[site.index[name]]
        axes.annotate(
            name[:20],
            place,
            (5, 4),
            textcoords="offset points",
            zorder=2.5,
            size=7,
            path_effects=halo,
            parse_math=False,
        )

"""The strategies side by side: how long each lasts, and how its nodes die on the way."""

from pathlib import Path

from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from sink_controller.planning.life import death_level_j

from . import style
from .cases import batteries
from .compare import Comparison


def draw_comparison(comparison: Comparison, path: Path) -> None:
    site, problem = comparison.site, comparison.problem
    ran = {name: result for name, result in comparison.results.items() if result["status"] == "ok"}
    looks, level_j = style.looks(list(ran)), death_level_j(problem)
    title = f"{site.scenario.name}: {site.node_count} nodes, k = {site.scenario.plan.k}"
    with style.figure(path, title, (9, 6.2 + 0.3 * len(ran))) as figure:
        lives, living, weakest = figure.subplots(3, sharex=True, height_ratios=[0.25 + 0.16 * len(ran), 1, 1])
        for row, (name, result) in enumerate(ran.items()):
            look, life = looks[name], result["lifetime_rounds"]
            bar = lives.barh(row, life, 0.75, color=look["color"])
            lives.bar_label(bar, [f"{life:,}"], label_type="center", color="white", weight="bold")
            rounds, energy_j = batteries(problem, result)
            alive = (energy_j >= level_j)[:, site.reachable].sum(axis=1)
            living.step(rounds, alive, where="post", label=name, markevery=[-1], **look)
            weakest.plot(rounds, energy_j[:, site.reachable].min(axis=1), markevery=[-1], clip_on=False, **look)
        for axes in lives, living, weakest:
            axes.axvline(comparison.bound_rounds, **style.BOUND)
        lives.set_yticks(range(len(ran)), list(ran))
        lives.invert_yaxis()
        lives.grid(False, axis="y")
        lives.set_title("Life, in rounds")
        living.set_title("Reachable nodes alive")
        living.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        weakest.set(title="The weakest of their batteries (J)", xlabel="round", xlim=(0, None), ylim=(0, None))
        weakest.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))

"""`wsn3d flash`: put firmware and identity on a board, or on a box of them."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sink_controller.errors import InputError
from sink_controller.text import alternatives, listing, quoted, suggestion

from ...results import network_folder
from ..options import DEPLOY, Json, Overrides, ScenarioPath
from ..output import note, print_json, warn

if TYPE_CHECKING:
    from sink_controller.flashing.board_records import BoardRecord
    from sink_controller.flashing.flash import Flashing

PANEL = DEPLOY


def command(
    scenario_path: ScenarioPath,
    node: Annotated[str | None, typer.Option("--node", metavar="ID", help="The node or sink that it becomes.")] = None,
    port: Annotated[
        str | None, typer.Option("--port", metavar="PORT", help="Its serial port; by default the only USB one.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="The network's folder, with its key and board records.")
    ] = None,
    image: Annotated[
        Path | None, typer.Option("--image", metavar="FILE", help="Erase the board and write this MicroPython .bin.")
    ] = None,
    take_next: Annotated[
        bool, typer.Option("--next", help="Take the next id without a board; on a terminal, go on to the following.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Take a board from another node or network.")] = False,
    wait_s: Annotated[
        float, typer.Option("--wait", min=0.5, metavar="SECONDS", help="How long to wait for a board to answer.")
    ] = 15,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Put firmware and identity on a node, or on a sink's gateway."""
    from sink_controller.flashing.flash import Flashing, flash
    from sink_controller.flashing.image import read_image
    from sink_controller.site.build import build_site
    from sink_controller.site.chip_check import require_named_chip_fits
    from sink_controller.site.chips import CHIP_PROFILES
    from sink_controller.site.scenario import load_scenario

    if (node is not None) == take_next:
        raise InputError("give either --node ID, or --next for the first sink or node that has no board yet.")
    scenario = load_scenario(scenario_path, overrides)
    scenario.require_sinks()
    require_named_chip_fits(scenario)
    site = build_site(scenario)
    batteries = site.batteries_j
    if node is not None and node not in batteries:
        hint = suggestion(node, batteries) or f" It has {listing(batteries)}."
        raise InputError(f"{scenario.path} has no node or sink {quoted(node)}.{hint}")
    if scenario.energy.profile == "paper":
        warn(
            f'{scenario.path}: with energy.profile = "paper" a board never deep-sleeps, and its battery count means '
            f"nothing. For real boards set {alternatives(CHIP_PROFILES)}."
        )
    micropython = read_image(image) if image else None
    job = Flashing(site.scenario, network_folder(out, scenario.path), note, micropython, force, wait_s)

    done: list[BoardRecord] = []
    walking = take_next and sys.stdin.isatty()
    while waiting := [node] if node is not None else _without_board(job, batteries):
        if walking and not _plugged_in(waiting):
            break
        try:
            done.append(record := flash(job, port, waiting[0], batteries[waiting[0]]))
        except InputError as error:
            if not walking:
                raise
            note(f"error: {error}")
            continue
        if not as_json:
            print(f"Flashed and verified {record.role} {record.id} (MAC {record.mac or 'unknown'}). Label the board.")
        if not walking:
            break

    waiting = _without_board(job, batteries)
    if as_json:
        print_json({"out": str(job.out), "flashed": [each.model_dump() for each in done], "without_board": waiting})
    else:
        print(f"Still without a board: {listing(waiting)}." if waiting else "Every sink and node has a board.")
        print(f"Keep {job.out}: it holds the network's keys. Give it as --out to `bridge`, `controller` and `update`.")


def _without_board(job: "Flashing", ids: dict[str, float | None]) -> list[str]:
    from sink_controller.flashing.board_records import boards_in_use

    flashed = boards_in_use(job.out)
    return [board_id for board_id in ids if board_id not in flashed]


def _plugged_in(waiting: list[str]) -> bool:
    note(f"Plug in the board for {quoted(waiting[0])} ({len(waiting)} to go) and press Enter, or type q to stop.")
    answer = sys.stdin.readline()
    return bool(answer) and not answer.strip().lower().startswith("q")

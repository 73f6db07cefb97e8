"""`wsn3d probe`: measure a real board, and print the scenario lines that make the emulator match it."""

from dataclasses import asdict
from itertools import count
from typing import Annotated

import typer

from sink_controller.errors import InputError

from ..options import DEPLOY, Json
from ..output import note, print_json, progress

PANEL = DEPLOY


def command(
    ports: Annotated[
        list[str] | None,
        typer.Option(
            "--port",
            metavar="PORT",
            help="Twice: the board to measure, then the one that times it. By default the only two USB ports.",
        ),
    ] = None,
    minutes: Annotated[
        float, typer.Option("--minutes", min=2, max=1440, metavar="N", help="How long to time sleeps for.")
    ] = 3,
    only_restore: Annotated[
        bool, typer.Option("--restore", help="Measure nothing; put a board's files back after a probe that was killed.")
    ] = False,
    wait_s: Annotated[
        float, typer.Option("--wait", min=0.5, metavar="SECONDS", help="How long to wait for a board to answer.")
    ] = 15,
    as_json: Json = False,
) -> None:
    """Measure a board against a second one, and print the scenario lines that make the emulator match it."""
    from emulator.board import clock, cpu
    from sink_controller.flashing.probe import session
    from sink_controller.flashing.probe.findings import as_toml, findings_of
    from sink_controller.flashing.probe.matching import Model
    from sink_controller.flashing.probe.programs import sleeps_in
    from sink_controller.flashing.probe.trials import Trial

    desk = session.Desk(note, wait_s)
    if only_restore:
        if not ports:
            raise InputError("--restore needs the board's port. Give it with --port.")
        _show_restored({port: session.restore(desk, port) for port in ports}, as_json)
        return

    pair, sleeps, slept = session.two_ports(ports or ()), sleeps_in(minutes), count(1)
    with progress("Sleeps", 2 * sleeps) as show:

        def on_trial(trial: Trial) -> None:
            if trial["trial"] in ("light", "deep"):
                show(next(slept))

        trials = session.run_trials(desk, pair, sleeps, on_trial)
    findings = findings_of(trials, Model(clock.CALIBRATION_PPM, clock.LIGHT_SLEEP_SHARE, cpu.TICK_US / 1000))
    if as_json:
        print_json({"port": pair[0], **asdict(findings)})
    else:
        print(as_toml(findings))
    if findings.has_failed:
        raise typer.Exit(1)


def _show_restored(needed: dict[str, bool], as_json: bool) -> None:
    if as_json:
        print_json({"restored": [port for port in needed if needed[port]]})
        return
    for port in needed:
        print(f"The board on {port} {'has its own files back' if needed[port] else 'held no probe'}.")

import shlex
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..options import EMULATE, BrokerUrl, Days, Json, Out, Overrides, Rounds, Runtime, ScenarioPath, Timeout
from ..output import note, print_json, progress, warn

if TYPE_CHECKING:
    from sink_controller.site.site import Site

PANEL = EMULATE


def command(
    scenario: ScenarioPath,
    overrides: Overrides = None,
    out: Out = None,
    broker: BrokerUrl = None,
    rounds: Rounds = None,
    days: Days = None,
    no_controller: Annotated[
        bool, typer.Option("--no-controller", help="Start round 0 unasked, and follow the retained schedules.")
    ] = False,
    realtime: Annotated[bool, typer.Option("--realtime", help="Run by the wall clock, and never wait.")] = False,
    serial: Annotated[
        bool,
        typer.Option("--serial", help="Offer each gateway as a serial port for `wsn3d bridge`. Implies --realtime."),
    ] = False,
    runtime: Runtime = "cpython",
    timeout_s: Timeout = 120,
    as_json: Json = False,
) -> None:
    """Run the emulated fleet and its bridges, for a controller in another process."""
    from functools import partial

    from sink_controller.errors import InputError
    from sink_controller.messaging.broker_settings import broker_settings
    from sink_controller.messaging.paho_transport import connect
    from sink_controller.service.preflight import require_runnable

    from ...days import stop_round
    from ...emulated import lives, summary
    from ...emulated.emulation import Emulation
    from ...emulated.realtime import PacedEmulation
    from ...results import ROUNDS_FILE, SUMMARY_FILE, fresh_folder, network_folder, require_unused, writing_to
    from ...run_summary import bound_rounds_of, describe
    from ...sites import site_of

    if serial and no_controller:
        raise InputError("--no-controller needs the fleet's own bridges, and --serial has none. Leave one out.")
    site = site_of(scenario, overrides or ())
    for warning in site.warnings:
        warn(warning)
    require_runnable(site)
    last = stop_round(site.scenario.plan, rounds, days)
    if serial:
        words = [str(scenario), *(word for each in overrides or () for word in ("--set", each))]
        words += ["--broker", broker_settings(site.scenario, broker).url] if broker else []
        result = _rehearse(site, network_folder(out, site.scenario.path), last, runtime, words)
        if as_json:
            print_json(result)
        return

    ours = (ROUNDS_FILE, SUMMARY_FILE)  # a controller may share the folder
    require_unused(out, ours)
    settings = broker_settings(site.scenario, broker)
    bound_rounds = bound_rounds_of(site)
    kind = PacedEmulation if realtime else Emulation
    opener = partial(connect, settings)
    fleet = kind(site, opener, alone=no_controller, timeout_s=timeout_s, runtime=runtime)
    if not (no_controller or realtime):
        note(f"Looking for the controller of {site.scenario.name} on {settings.url}.")
    with writing_to(out), fleet:
        out = fresh_folder(out, f"{site.scenario.name}-fleet", ours)
        try:
            with progress("rounds", lives.expected_rounds(site.scenario.plan, last, bound_rounds)) as advance:
                result = lives.run_life(fleet, last, bound_rounds, out, advance)
        except KeyboardInterrupt:
            fleet.close_run()  # or `controller --until-closed` would wait for ever
            if as_json:
                print_json(summary.fleet_summary(fleet, bound_rounds) | {"interrupted": True})
            raise
        fleet.finish()
    for warning in fleet.field.sensor_troubles.warnings:
        warn(warning)
    if as_json:
        print_json(result)
    else:
        print(describe(site, result, out))


def _rehearse(site: "Site", folder: Path, rounds: int | None, runtime: str, words: list[str]) -> dict[str, Any]:
    """`words` are the arguments that a bridge must share."""
    from ...emulated.rehearsal import Rehearsal, require_rehearsable
    from ...results import lock_folder, make_folder

    require_rehearsable(site)
    make_folder(folder)
    with lock_folder(folder, "fleet"), Rehearsal(site, folder, runtime) as rehearsal:
        with suppress(KeyboardInterrupt):
            for cable in rehearsal.cables:
                port, marker = str(cable.port.link_path), shlex.quote(str(cable.marker))
                bridge = ["wsn3d", "bridge", *words, "--sink", cable.sink, "--port", port, "--out", str(folder)]
                note(f"Gateway {cable.sink} is on {port}\n  carry it with:  {shlex.join(bridge)}")
                note(f"  pull its cable: touch {marker}\n  plug it back:   rm {marker}")
            rehearsal.run(rounds, note)
        return rehearsal.summary()

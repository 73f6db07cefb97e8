from typing import Annotated

import typer

from ..options import EMULATE, BrokerUrl, Days, Json, Out, Overrides, Rounds, Runtime, ScenarioPath, Timeout
from ..output import note, print_json, progress, warn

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

    from sink_controller.hardware.provision import network_key
    from sink_controller.messaging.broker_settings import broker_settings
    from sink_controller.messaging.paho_transport import connect
    from sink_controller.service.preflight import require_runnable

    from ...results import fresh_folder, network_folder, require_unused
    from ...run import lives, summary
    from ...run.emulation import Emulation
    from ...run.network import site_of
    from ...run.realtime import PacedEmulation, host_ms, offer_ports, port_paths

    site = site_of(scenario, overrides or ())
    for warning in site.warnings:
        warn(warning)
    require_runnable(site)
    last = summary.last_round(site, rounds, days)
    if serial:
        folder = network_folder(out, site.scenario.path)
        paths = port_paths(site, folder)

        def announce() -> None:
            for sink, path in paths.items():
                note(f"Gateway {sink} is on {path}: wsn3d bridge {scenario} --sink {sink} --port {path} --out {folder}")

        frames_sent = offer_ports(site, network_key(folder, create=True), paths, last, runtime, announce)
        if as_json:
            print_json({"v": 1, "rounds": last, "frames_sent": frames_sent})
        return

    ours = ("rounds.csv", "summary.json")  # a controller may share the folder
    require_unused(out, ours)
    opener = partial(connect, broker_settings(site.scenario, broker))
    bound_rounds = lives.bound_rounds(site)
    kind, start_ms = (PacedEmulation, host_ms()) if realtime else (Emulation, None)
    with kind(site, opener, alone=no_controller, timeout_s=timeout_s, start_ms=start_ms, runtime=runtime) as fleet:
        out = fresh_folder(out, f"{site.scenario.name}-fleet", ours)
        with progress("rounds", last) as advance:
            result = lives.carry(fleet, last, bound_rounds, out, advance)
        fleet.finish()
    if as_json:
        print_json(result)
    else:
        print(summary.describe(site, result, out))

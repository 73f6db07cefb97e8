from contextlib import ExitStack, closing, suppress
from typing import Annotated

import typer

from ..options import DEPLOY, BrokerUrl, Out, Overrides, ScenarioPath
from ..output import note

PANEL = DEPLOY


def command(
    scenario: ScenarioPath,
    port: Annotated[str, typer.Option(metavar="PORT", help="The gateway's serial port.", show_default=False)],
    sink: Annotated[str | None, typer.Option(metavar="ID", help="The sink, if the scenario has several.")] = None,
    overrides: Overrides = None,
    out: Out = None,
    broker: BrokerUrl = None,
    take_host_time: Annotated[
        bool,
        typer.Option("--take-host-time", help="Jump to this computer's time, after its clock was put right."),
    ] = False,
) -> None:
    """Carry a gateway's serial line to MQTT. Readings wait on disk while the broker or the controller is away."""
    from sink_controller.bridge.bridge import Bridge
    from sink_controller.bridge.loop import run_bridge
    from sink_controller.bridge.network_clock import SLEW_PPM, NetworkClock
    from sink_controller.bridge.spool import Spool
    from sink_controller.errors import InputError
    from sink_controller.flashing.keys import network_key
    from sink_controller.messaging.broker_settings import broker_settings
    from sink_controller.messaging.paho_transport import connect
    from sink_controller.serial_port import SerialPort
    from sink_controller.site.scenario import load_scenario
    from sink_controller.text import file_name, listing

    from ...results import lock_folder, network_folder, writing_to
    from ...wall_clock import host_ms, steady_ms

    loaded = load_scenario(scenario, overrides or ())
    loaded.require_sinks()
    sinks = [each.id for each in loaded.sinks]
    sink = sinks[0] if sink is None and len(sinks) == 1 else sink
    if sink is None or sink not in sinks:
        raise InputError(f"{scenario}: give --sink with the id of one of its sinks: {listing(sinks)}.")
    folder, settings = network_folder(out, loaded.path), broker_settings(loaded, broker)
    name = f"bridge-{file_name(sink)}"
    with writing_to(folder), ExitStack() as resources:
        line = resources.enter_context(closing(SerialPort(port)))
        key = network_key(folder)
        resources.enter_context(lock_folder(folder, name))
        transport = resources.enter_context(closing(connect(settings, patient=True)))
        spool = resources.enter_context(closing(Spool(folder / f"{name}.sqlite")))
        if take_host_time:
            spool.keep_clock_lag(0)
        clock = NetworkClock(host_ms, steady_ms, spool.clock_lag_ms())
        bridge = Bridge(loaded, sink, key, transport, spool, clock.now_ms, clock_news=clock.news)
        clock.status = lambda: bridge.protocol.status
        with suppress(KeyboardInterrupt):
            waiting = spool.count()
            note(f"Carrying {port} to {settings.url}." + f" Rounds waiting in the spool: {waiting:,}." * bool(waiting))
            if (lag_s := abs(clock.lag_ms) / 1000) >= 1:
                note(
                    f"Network time is {lag_s:,.0f} s off this computer's clock, and closes that by "
                    f"{SLEW_PPM * 0.0864:.0f} s a day. To jump to it now, start the bridge with --take-host-time."
                )
            run_bridge(bridge, line, loaded.plan.round_s, note, clock)

from contextlib import ExitStack, closing, suppress
from typing import Annotated

import typer

from ..options import DEPLOY, BrokerUrl, Json, Out, Overrides, ScenarioPath
from ..output import note, print_json, progress, show_event, warn

PANEL = DEPLOY


def command(
    scenario: ScenarioPath,
    overrides: Overrides = None,
    out: Out = None,
    broker: BrokerUrl = None,
    install: Annotated[
        bool, typer.Option("--install", help="For the field day: sync every minute, so that nodes join at once.")
    ] = False,
    until_closed: Annotated[
        bool, typer.Option("--until-closed", help="Exit when every bridge has closed the run, as `wsn3d fleet` does.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Plan for a fleet, real or emulated, that is known only through MQTT. It resumes from its --out folder."""
    from sink_controller.messaging.broker_settings import broker_settings
    from sink_controller.messaging.paho_transport import connect
    from sink_controller.planning.strategies import resolve
    from sink_controller.service.controller import Controller, last_will
    from sink_controller.service.preflight import require_runnable
    from sink_controller.service.store import Store
    from sink_controller.site.snapshot import save_site

    from ...results import fresh_folder, lock_folder, make_folder, network_folder
    from ...run import lives, serving, summary
    from ...run.network import site_of

    site = site_of(scenario, overrides or ())
    for warning in site.warnings:
        warn(warning)
    plan, settings = site.scenario.plan, broker_settings(site.scenario, broker)
    folder = None if until_closed and out is None else network_folder(out, site.scenario.path)
    is_resuming = folder is not None and serving.require_resumable(folder, site)
    if is_resuming:
        # A network in the field goes on with whatever it can still deliver, and waits for its broker.
        require_runnable(site)
        strategy = resolve(plan.strategy, plan.solver, plan.work_limit, site.scenario.folder)
    else:
        strategy = lives.checked_strategy(site)
        connect(settings).close()
    folder = folder or fresh_folder(None, site.scenario.name)
    make_folder(folder)
    with ExitStack() as resources:
        resources.enter_context(lock_folder(folder, "controller"))
        store = resources.enter_context(closing(Store.open(folder)))
        save_site(site, folder)
        serving.note_broker(store, site, settings)
        transport = resources.enter_context(closing(connect(settings, last_will(site, store), patient=True)))
        controller = Controller(site, strategy, store, transport, install)
        controller.on_event = lambda event: show_event(event, joins=not until_closed)
        resources.callback(controller.stop)
        note(f"{'Resuming' if is_resuming else 'Starting'} {site.scenario.name} in {folder}, on {settings.url}.")
        with suppress(KeyboardInterrupt), progress("rounds", None) as advance:
            serving.serve(controller, until_closed, advance)
        store.database.rollback()  # a batch that the stop cut short will be sent again
        if not controller.progress.is_closed:
            note(f"Stopped after round {controller.last_round}. The same command resumes.")
            return
        result = serving.write_results(controller, store, site, lives.bound_rounds(site), folder)
    if as_json:
        print_json(result)
    else:
        print(summary.describe(site, result, folder))

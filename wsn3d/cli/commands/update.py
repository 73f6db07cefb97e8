"""`wsn3d update`: send a running network new settings, or new firmware, over the air."""

import sys
from contextlib import closing
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sink_controller.errors import InputError
from sink_controller.text import listing, quoted, suggestion

from ...results import network_folder
from ..options import DEPLOY, BrokerUrl, Json, Overrides, ScenarioPath, Timeout
from ..output import note, print_json, warn

if TYPE_CHECKING:
    from sink_controller.messaging.holding import Holding
    from sink_controller.messaging.updates import Update
    from sink_controller.service.store_reader import BrokerRecord
    from sink_controller.site.site import Site

    from ...emulated.update_trial import Forecast

PANEL = DEPLOY


def command(
    scenario_path: ScenarioPath,
    firmware: Annotated[bool, typer.Option("--firmware", help="Send the installed firmware too.")] = False,
    nodes: Annotated[
        list[str] | None, typer.Option("--node", metavar="ID", help="Only this node or sink; repeatable.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what it would cost, and send nothing.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="On a terminal, send without asking.")] = False,
    withdraw: Annotated[bool, typer.Option("--withdraw", help="Offer the last update to no more boards.")] = False,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="The network's folder, with its keys and its store.")
    ] = None,
    overrides: Overrides = None,
    broker: BrokerUrl = None,
    timeout_s: Timeout = 10,
    as_json: Json = False,
) -> None:
    """Send changed sensors, pins and drivers to a running network over the air; with --firmware, new firmware too."""
    from sink_controller.flashing.bundles import make_update, next_number
    from sink_controller.flashing.firmware import firmware_of
    from sink_controller.flashing.keys import update_key
    from sink_controller.messaging.updates import Update
    from sink_controller.site.chip_check import chip_hint, obstacles, refuse

    from ...emulated.update_trial import try_update
    from ...sites import site_of

    if withdraw and (firmware or nodes or dry_run):
        raise InputError("--withdraw sends nothing, so it takes no --firmware, --node or --dry-run. Leave them out.")
    site = site_of(scenario_path, overrides or ())
    scenario, folder = site.scenario, network_folder(out, site.scenario.path)
    for node in nodes or ():
        if node not in site.index:
            raise InputError(f"{scenario.path} has no node or sink {quoted(node)}.{suggestion(node, site.ids)}")
    holdings, known_broker = _network_in(folder, site)
    send = partial(_send, site, known_broker, broker, timeout_s)
    held = {name: each for name, each in holdings.items() if each}
    number = next_number(max(each.update, each.awaits or 0) for each in held.values())
    result: dict[str, Any] = {"boards": [], "must_be_flashed": [], "forecast": None, "sent": False, "unanswered": []}
    if withdraw:
        result |= send(Update(number=number))
        return _finish(result, as_json, "Withdrawn. A board that has the whole update already will still try it.")

    refuse(scenario, obstacles(scenario, scenario.chip), chip_hint(scenario))
    code = firmware_of() if firmware else None
    update = make_update(scenario, site.batteries_j, update_key(folder), number, code, nodes or None)
    result["boards"], result["must_be_flashed"] = behind, _ = _compare(site, update, holdings)
    if awaiting := [name for name, each in held.items() if each.awaits and not each.has_given_up]:
        warn(f"this takes the place of an update that has not reached {listing(awaiting)}.")
    if behind:
        what = f"firmware {update.firmware}" if firmware else "new settings"
        note(f"{listing(behind)} will get {what}. Trying that in the emulator.")
        result["forecast"] = asdict(forecast := try_update(site, code, behind))
        _tell(forecast)
    else:
        # The store learns of a pending update only at a sync, so this one goes out all the same, to take its place.
        note("No board will change: all that take updates hold this already.")
    if dry_run or (sys.stdin.isatty() and not (yes or typer.confirm("Send it?", err=True))):
        return _finish(result, as_json, "Nothing was sent.")
    result |= send(update)
    advice = (
        f"Restart the controller on this scenario if you have edited it. `wsn3d status {folder}` follows the update."
    )
    _finish(result, as_json, f"Sent. {advice}")


def _network_in(folder: Path, site: "Site") -> "tuple[dict[str, Holding | None], BrokerRecord | None]":
    """What the boards that have been heard hold, and the controller's broker. A folder with only the keys will do."""
    from sink_controller.service.store_reader import StoreReader
    from sink_controller.service.store_schema import STORE_FILE

    if not (folder / STORE_FILE).exists():
        return {}, None
    with closing(StoreReader.read(folder)) as store:
        if store.name() not in (None, site.scenario.name):
            raise InputError(f"{folder} holds the network {store.name()}, not {site.scenario.name}. Check --out.")
        heard = store.sinks_heard_ms()
        holdings = {name: each.holding for name, each in store.gateways().items() if heard.get(name)}
        holdings |= {name: each.holding for name, each in store.nodes().items() if each.parent}
        return holdings, store.broker()


def _compare(site: "Site", update: "Update", holdings: "dict[str, Holding | None]") -> tuple[list[str], list[str]]:
    """The boards that it would change, those not yet heard among them; and the boards that take no updates."""
    from sink_controller.flashing.firmware import firmware_digest

    held = {name: each for name in update.boards if (each := holdings.get(name))}
    radio = site.scenario.radio
    for name, each in held.items():
        if (each.channel, each.long_range) != (radio.channel, radio.long_range):
            raise InputError(
                f"{name} has radio.channel = {each.channel} and radio.long_range = {str(each.long_range).lower()}. "
                "No update changes those, since a board that missed it would be lost. Undo the edit, or flash them all."
            )
        if each.update >= update.number:
            raise InputError(
                f"{name} was flashed or updated decades after the time on this computer's clock, and would refuse "
                "the update as a replay. Set the clock. If it is right, flash that board again."
            )
    if old := [name for name in update.boards if name in holdings and name not in held]:
        warn(f"no update can reach {listing(old)}, nor pass through. Flash each once with `wsn3d flash`.")
    other = [name for name, each in held.items() if not firmware_digest().startswith(each.firmware)]
    if other and not update.firmware:
        warn(f"the installed firmware is not on {listing(other)}. If these settings need it, add --firmware.")
    behind = [
        name for name in update.boards if name not in old and (name not in held or update.changes(name, held[name]))
    ]
    return behind, old


def _tell(forecast: "Forecast") -> None:
    from ...report.words import counted, span

    note(
        f"It worked there. The last board ran it after {counted(forecast.syncs, 'sync')}, "
        f"which is {span(3600 * forecast.hours)}. "
        f"It cost a node {forecast.mean_j:.1f} J on average, and at most {forecast.most_j:.1f} J "
        f"({forecast.most_percent:.2g}% of a battery)."
    )
    if forecast.unreached:
        warn(f"in the emulator, {listing(forecast.unreached)} never joined, so those figures leave them out.")
    for warning in forecast.sensor_warnings:
        warn(f"in the emulator, {warning}")


def _send(
    site: "Site", known: "BrokerRecord | None", url: str | None, timeout_s: float, update: "Update"
) -> dict[str, Any]:
    from sink_controller.messaging.broker_settings import broker_settings
    from sink_controller.messaging.paho_transport import connect

    from ...services.broker_of import broker_of
    from ...services.updating import publish_update

    settings = broker_of(known, url) if known else broker_settings(site.scenario, url)
    with closing(connect(settings)) as transport:
        unanswered = publish_update(transport, site.scenario.name, update, site.sink_ids, timeout_s)
    if unanswered:
        warn(f"the bridge of {listing(unanswered)} has not answered. The broker keeps the update until it is back.")
    return {"sent": True, "number": update.number, "unanswered": unanswered}


def _finish(result: dict[str, Any], as_json: bool, text: str) -> None:
    if as_json:
        print_json(result)
    else:
        print(text)

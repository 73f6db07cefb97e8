import json
import time
from contextlib import closing
from typing import Annotated

import typer

from ..options import DEPLOY, BrokerUrl, Folder, Json, Timeout
from ..output import print_json

PANEL = DEPLOY


def command(
    folder: Folder,
    node: Annotated[str, typer.Option(metavar="ID", help="The node with the fresh battery.", show_default=False)],
    broker: BrokerUrl = None,
    timeout_s: Timeout = 10,
    as_json: Json = False,
) -> None:
    """Tell a running network that a node has a fresh battery."""
    from sink_controller.errors import InputError
    from sink_controller.messaging.paho_transport import connect
    from sink_controller.messaging.payloads import battery_change
    from sink_controller.service.store_reader import StoreReader
    from sink_controller.text import suggestion

    from ...services.broker_of import broker_of

    with closing(StoreReader.read(folder)) as store:
        status, known, name = store.status(), store.broker(), store.name()
        if status is None or known is None or name is None or store.is_concluded():
            raise InputError(
                f"{folder} is not the folder of a running network. Give the --out of `wsn3d controller`. "
                'In an emulated run, a battery is changed by a fault of kind "new-battery".'
            )
        if node not in status.nodes:
            hint = suggestion(node, status.nodes)
            raise InputError(f"{name} has no node {node}.{hint} `wsn3d status {folder}` lists them.")
        message = battery_change(name, status.run, node)
        with closing(connect(broker_of(known, broker))) as transport:
            transport.publish(message)
        change, deadline = json.loads(message.payload)["change"], time.monotonic() + timeout_s
        while not (is_taken := store.nodes()[node].battery_change == change) and time.monotonic() < deadline:
            time.sleep(0.1)
    if as_json:
        print_json({"node": node, "taken": is_taken})
    elif is_taken:
        print(f"Node {node} now counts as full. It learns so at a coming sync.")
    else:
        print(f"The controller has not answered. The broker keeps the news of node {node} until it is back.")

from contextlib import closing
from typing import Annotated

import typer

from ..options import DEPLOY, BrokerUrl, Folder

PANEL = DEPLOY


def command(
    folder: Folder,
    node: Annotated[str, typer.Option(metavar="ID", help="The node with the fresh battery.", show_default=False)],
    broker: BrokerUrl = None,
) -> None:
    """Tell a running network that a node has a fresh battery."""
    import os
    from pathlib import Path

    from sink_controller.errors import InputError
    from sink_controller.messaging.broker_settings import PASSWORD_VARIABLE, BrokerSettings, read_password
    from sink_controller.messaging.paho_transport import connect
    from sink_controller.messaging.payloads import battery_change
    from sink_controller.service.store import Store
    from sink_controller.text import suggestion

    with closing(Store.read(folder)) as store:
        status, known, name = store.fact("status", {}), store.fact("broker"), store.fact("name")
    if known is None or name is None:
        raise InputError(f"{folder} is not the folder of a `wsn3d controller`. Give the --out that it was given.")
    if node not in status["nodes"]:
        raise InputError(f"{name} has no node {node}.{suggestion(node, status['nodes'])} `wsn3d status` lists them.")
    password = (
        read_password(Path(known["password_file"])) if known["password_file"] else os.environ.get(PASSWORD_VARIABLE)
    )
    ca_file = Path(known["ca_file"]) if known["ca_file"] else None
    settings = BrokerSettings(broker or known["url"], known["user"], password if known["user"] else None, ca_file)
    with closing(connect(settings)) as transport:
        transport.publish(battery_change(name, status["run"], node))
    print(f"Node {node} now counts as full. It learns so at a coming sync.")

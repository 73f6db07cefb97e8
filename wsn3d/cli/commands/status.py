from contextlib import suppress
from typing import Annotated, Any

import typer

from ..options import LOOK, Folder, Json
from ..output import print_json

PANEL = LOOK


def command(
    path: Folder,
    nodes: Annotated[list[str] | None, typer.Option("--node", metavar="ID", help="Only this node; repeatable.")] = None,
    watch: Annotated[bool, typer.Option("--watch", help="Follow it until Ctrl-C, the latest to join first.")] = False,
    as_json: Json = False,
) -> None:
    """Show each node of a network: last heard, battery, days left, next hop and signal."""
    from ...report import folder, terminal
    from ...report.status import status_of

    source = folder.Folder(path)

    def read() -> dict[str, Any]:
        status = status_of(source)
        if nodes:
            folder.require_nodes(nodes, source.site().node_ids)
            status["nodes"] = [node for node in status["nodes"] if node["id"] in nodes]
        return status

    if watch:
        with suppress(KeyboardInterrupt):
            terminal.watch(read, print_json if as_json else None)
    elif as_json:
        print_json(read())
    else:
        terminal.show(read())

from contextlib import closing, suppress
from typing import Annotated

import typer

from ..options import LOOK, Folder
from ..output import warn

PANEL = LOOK


def command(
    path: Folder,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(min=0, max=65_535, metavar="N", help="By default, the first free one from 8321.")
    ] = None,
) -> None:
    """Show a network live in the browser, with its readings and alerts. It only reads."""
    from ...report import dashboard, folder

    source = folder.Folder(path)
    source.site()
    dashboard.require_libraries()
    with closing(dashboard.listen(host, port)) as listener, suppress(KeyboardInterrupt):
        if not dashboard.is_loopback(listener.getsockname()[0]):
            warn("the dashboard has no password: whoever can reach this address sees every position and reading.")
        print(f"Dashboard at {dashboard.url_of(listener)} (Ctrl-C stops it)", flush=True)
        dashboard.serve(source, listener)

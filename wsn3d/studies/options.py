"""Command-line options that the studies share. Loads nothing heavy."""

from typing import Annotated

import typer

Workers = Annotated[
    int | None,
    typer.Option("--workers", min=1, metavar="N", help="Processes to use; 1 needs no Dask. Default: one a core."),
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Refresh = Annotated[
    bool, typer.Option("--refresh", help="If --out holds cases of a scenario that has since changed, replace them.")
]
Strategies = Annotated[
    list[str] | None,
    typer.Option("--strategies", "--strategy", metavar="A,B", help="Built-in names, or module:callable."),
]

"""The `wsn3d` program: gathers the commands and turns bad input into exit code 2."""

import importlib
import pkgutil
import signal
import sys
from typing import Annotated, NoReturn

import typer

from ..shadowing import require_unshadowed
from . import commands
from .options import PANELS


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"wsn3d {version('wsn3d')}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Plan, run and emulate battery-powered ESP32 sensor networks on rough ground. Start with: wsn3d init DIR"""


def build() -> typer.Typer:
    app = typer.Typer(callback=_root, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    names = [found.name for found in pkgutil.iter_modules(commands.__path__)]
    modules = {name: importlib.import_module(f"{commands.__name__}.{name}") for name in names}
    for name, module in sorted(modules.items(), key=lambda item: PANELS.index(item[1].PANEL)):
        app.command(name, rich_help_panel=module.PANEL)(module.command)
    return app


def main() -> None:
    # A service manager's stop must unwind as Ctrl-C does, so that brokers and stores are closed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        require_unshadowed()
    except ImportError as error:
        _refuse(error)
    from sink_controller.errors import InputError

    try:
        build()(prog_name="wsn3d")
    except InputError as error:
        _refuse(error)


def _refuse(error: Exception) -> NoReturn:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)

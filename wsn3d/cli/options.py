"""Arguments that mean the same in every command."""

from pathlib import Path
from typing import Annotated

import typer

PLAN, EMULATE, DEPLOY, LOOK, STUDY = PANELS = ("Plan", "Emulate", "Deploy", "Look", "Study")

ScenarioPath = Annotated[Path, typer.Argument(metavar="SCENARIO", help="The scenario file.", show_default=False)]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A network's --out folder.", show_default=False)]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override a scenario value; repeatable.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout, and nothing else there.")]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Where results go.")]
Rounds = Annotated[int | None, typer.Option("--rounds", min=1, metavar="N", help="Stop after N rounds.")]
Days = Annotated[float | None, typer.Option("--days", min=0, metavar="N", help="Stop after N days.")]
BrokerUrl = Annotated[
    str | None, typer.Option("--broker", metavar="URL", help="mqtt://HOST:PORT or mqtts://HOST:PORT.")
]
Runtime = Annotated[
    str, typer.Option("--runtime", metavar="NAME", help='The boards\' interpreter: "cpython" or "micropython".')
]
Timeout = Annotated[
    float, typer.Option("--timeout", min=0.1, metavar="SECONDS", help="How long to wait for the controller's answer.")
]

from pathlib import Path
from typing import Annotated

import typer

from ..options import LOOK, Folder, Json
from ..output import print_json

PANEL = LOOK


def command(
    path: Folder,
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="A file, or a folder for report.html. By default, DIR.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write DIR/report.html: the life, the map and the batteries, in one file that works offline."""
    from ...report import folder, page, saving, scene

    source = folder.Folder(path)
    plotly, life = page.plotly_script("wsn3d report"), scene.Scene(source).life()
    target = saving.target_of(out or path, "report.html")
    with saving.replacing(target, page.OPENING) as file:
        file.write(page.page(plotly, scene.site_record(source.site()), life))
    verdict = life["verdict"]
    if as_json:
        figures = {
            key: verdict[key] for key in ("is_over", "life_rounds", "bound_rounds", "endless", "cause", "reason")
        }
        print_json({"report": str(target), "bytes": target.stat().st_size} | figures)
    else:
        print("{lead} {life}. {detail}\n{cause}. {reason}".format_map(verdict))
        print(f"Wrote {target}")

"""Find the tiles that `terrain.file` names, and hand each to the reader for its format."""

import glob
import zipfile
from pathlib import Path, PurePosixPath

from ...errors import InputError
from ...text import listing
from .. import limits
from ..files import decode, encoding_of, members, opened, read_bytes, reading
from ..tables import TerrainTable
from .esri import is_esri, open_esri
from .grid import Grid
from .rasters import open_raster
from .text_grids import open_text_grid
from .text_terrain import TextFile

# What counts as a tile in a folder or a zip, where notes and metadata lie beside it.
_TILES = (".tif", ".tiff", ".hgt", ".asc", ".xyz", ".img", ".bil", ".flt", ".dem", ".dt0", ".dt1", ".dt2", ".sdat")
_LAST_RESORT = (".csv", ".txt", ".dat", ".grd", ".nc")
_RAW = (".hgt", ".bil", ".flt", ".sdat", ".rst", ".dem", ".gxf")  # no signature, or text that is GDAL's to read
_GDAL_TEXT = (b"<", b"{", b"DSAA", b"north:", b"!")


def open_tiles(table: TerrainTable) -> list[Grid]:
    parts = [part for named in table.file for path in _expand(named) for part in _parts(path)]
    if len(parts) > limits.MAX_TILES:
        raise InputError(
            f"{table.file[0]}: {len(parts):,} tiles, and the limit is {limits.MAX_TILES:,}. Name those under the site."
        )
    return [_open(part, table) for part in dict.fromkeys(parts)]


def _tiles_among(names: list[str], holder: Path, also: tuple[str, ...] = ()) -> list[str]:
    for suffixes in _TILES + also, _LAST_RESORT:
        if found := sorted(name for name in names if name.lower().removesuffix(".gz").endswith(suffixes)):
            return found
    raise InputError(f"{holder} holds no terrain, only {listing(sorted(names)) or 'nothing'}. Name the terrain file.")


def _expand(path: Path) -> list[Path]:
    try:
        if path.is_dir():
            names = [found.name for found in path.iterdir() if not found.name.startswith(".")]
            return [path / name for name in _tiles_among(names, path, (".zip",))]
        if not path.exists() and path.parent.is_dir():
            return [path.parent / name for name in sorted(glob.glob(path.name, root_dir=path.parent))] or [path]
    except OSError:
        pass  # opening it will say why
    return [path]


def _parts(path: Path) -> list[TextFile]:
    with reading(path, "terrain"):
        with path.open("rb") as stream:
            if stream.read(4) not in (b"PK\3\4", b"PK\5\6"):
                return [TextFile(path)]
        with zipfile.ZipFile(path) as archive:
            names = members(archive)
    if any(name.lower().endswith((".msk", ".vrt")) for name in names):
        raise InputError(f"{path} holds a mask or a VRT, which are not read from inside a zip. Unpack it first.")
    return [TextFile(path, name) for name in _tiles_among(names, path)]


def _open(part: TextFile, table: TerrainTable) -> Grid:
    name = (part.member or part.path.name).lower()
    with reading(part.path, "terrain"):
        with opened(part.path, part.member) as stream:
            head = stream.read(2000)
        binary = b"\0" in head and encoding_of(head) == "utf-8-sig"
        raw = name.removesuffix(".gz").endswith(_RAW) or head.lstrip().startswith(_GDAL_TEXT)
        if head.startswith(b"LASF"):
            raise InputError(f"{part} is a point cloud. Make a ground model (DTM) of it first, for example with PDAL.")
        if (binary or raw) and not is_esri(head):
            return open_raster(part.path, part.member, name.endswith(".gz"), table.cell_m, table.no_data_value)
        crs = None if table.crs else _projection_beside(part)
        return open_esri(part, crs) if is_esri(head) else open_text_grid(part, table.cell_m, crs)


def _projection_beside(part: TextFile) -> str | None:
    path, member = part.path, None
    if part.member is None:
        stem = Path(path.name.removesuffix(".gz")).stem
        found = [beside for suffix in (".prj", ".PRJ") if (beside := path.with_name(stem + suffix)).is_file()]
        if not found or not found[0].stat().st_size:
            return None
        path = found[0]
    else:
        with zipfile.ZipFile(path) as archive:
            wanted = str(PurePosixPath(part.member).with_suffix(".prj")).lower()
            member = next((name for name in members(archive) if name.lower() == wanted), None)
        if member is None:
            return None
    return decode(read_bytes(path, 2**20, "projection", member), path, "projection").strip() or None

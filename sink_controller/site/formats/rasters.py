"""Terrain through rasterio, a window at a time, with GDAL kept to local files."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, require
from ...text import quoted
from .. import limits
from ..crs import UNITS_M
from ..files import read_text
from ..terrain import Heights
from .grid import Grid, Lattice
from .waypoints import parse_xml

# Formats that hold their own cells. Others, such as WMS and STAC descriptions, are local files that name servers.
_DRIVERS = (
    "GTiff SRTMHGT HFA EHdr ENVI USGSDEM DTED AAIGrid GRASSASCIIGrid AIG GSAG GSBG GS7BG SAGA RST BT netCDF HDF5Image "
    "BAG GPKG PNG JP2OpenJPEG ZMap Terragen HF2 PCRaster RRASTER GXF SIGDEM GMT XYZ"
)
_OPTIONS = {
    "GDAL_CACHEMAX": 32 * 2**20,
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",
    # A second fence: no remote file has this name, and curl knows no such kind of proxy.
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_HTTP_PROXY": "offline://none",
    "GDAL_HTTPS_PROXY": "offline://none",
}
_UNIT_NAMES = {
    r"m|met(er|re)s?": "m",
    r"ft|f(oo|ee)t|international[ _]f(oo|ee)t": "ft",
    r"(us[ _-]?(survey[ _])?(ft|f(oo|ee)t))|(ft|foot)[ _]?us": "us-ft",
    r"dm|decimet(er|re)s?": "dm",
    r"cm|centimet(er|re)s?": "cm",
    r"mm|millimet(er|re)s?": "mm",
}
_STRIP_CELLS = 2**21
_MAX_BLOCK_BYTES = 2**29


def _check_local(path: Path, depth: int = 0) -> bool:
    """Refuse what would lead GDAL from this file to a server. True when the file is a VRT of local tiles."""
    for suffix in ".msk", ".ovr", ".MSK", ".OVR":  # GDAL opens these with any driver that it has
        if (beside := path.with_name(path.name + suffix)).is_file():
            with beside.open("rb") as stream:
                if stream.read(4) not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
                    raise InputError(f"{beside} is not the TIFF that its name promises. Remove it.")
    with path.open("rb") as stream:
        if b"<VRTDataset" not in stream.read(2048):
            return False
    cure = "Only plain mosaics of local files are read: convert it with gdal_translate."
    for element in parse_xml(read_text(path, limits.MAX_SCENARIO_BYTES, "VRT"), path).iter():
        attributes = {key.lower(): value for key, value in element.attrib.items()}
        if attributes.get("subclass", "VRTSourcedRasterBand") != "VRTSourcedRasterBand" or depth > 3:
            raise InputError(f"{path} is a VRT that computes its cells. {cure}")
        if {"sourcefilename", "sourcedataset", "root_path"} & {*attributes, str(attributes.get("key")).lower()}:
            raise InputError(f"{path} names its sources in an unusual way. {cure}")
        if element.tag.lower() in ("sourcefilename", "sourcedataset"):
            text = element.text or ""
            source = path.parent / text if attributes.get("relativetovrt") == "1" else Path(text)
            if re.search(r"^/vsi|\w\w:|<", text) or not source.is_file():
                raise InputError(f"{path} refers to {quoted(text, 80)}, which is not a local file. {cure}")
            with _dataset(str(source), str(source), _check_local(source, depth + 1)):
                pass
    return True


@contextmanager
def _dataset(address: str, name: str, vrt: bool) -> Iterator[Any]:
    rasterio = require("rasterio", "geo", f"Reading {name}")
    try:
        with warnings.catch_warnings(), rasterio.Env(**_OPTIONS):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            drivers = ["VRT"] if vrt else _DRIVERS.split()
            with rasterio.io.DatasetReader(address, driver=drivers) as dataset:
                yield dataset
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
        cause = str(error.__cause__ or error).replace(address, "it")[:200].rstrip(". ")
        raise InputError(
            f"{name} cannot be read as a terrain ({cause}). Download it again, or convert it to GeoTIFF. "
            "A file that points to a server is never followed."
        ) from None


def _height_unit_m(name: str | None) -> float | None:
    found = [unit for pattern, unit in _UNIT_NAMES.items() if re.fullmatch(pattern, (name or "").strip().lower())]
    return UNITS_M[found[0]] if found else None


def _lattice(dataset: Any, name: str, cell_m: float | None) -> Lattice:
    a, b, c, d, e, f = tuple(dataset.transform)[:6]
    if (a, b, c, d, e, f) != (1, 0, 0, 0, 1, 0):
        return Lattice(dataset.height, dataset.width, (c + (a + b) / 2, f + (d + e) / 2), (a, d), (b, e))
    if cell_m is None:
        raise InputError(f"{name} does not say where it lies, nor how large a cell is. Set terrain.cell_m.")
    return Lattice.north_up(dataset.height, dataset.width, 0, 0, cell_m, cell_m)


def open_raster(path: Path, member: str | None, gzipped: bool, cell_m: float | None, no_data: float | None) -> Grid:
    address, name = str(path.absolute()), str(path)
    vrt = _check_local(path)
    if member is not None:
        address, name = f"/vsizip/{{{address}}}/{member}", f"{path} ({member})"
    elif gzipped:
        address = f"/vsigzip/{address}"
    with _dataset(address, name, vrt) as dataset:
        if dataset.count == 0 or dataset.dtypes[0].startswith("complex"):
            raise InputError(f"{name} holds no single layer of heights. Save that layer as a GeoTIFF.")
        if dataset.colorinterp[0].name in ("red", "palette"):
            raise InputError(f"{name} is a picture in colours, not heights. Give the elevation model (DEM) instead.")
        if np.prod(dataset.block_shapes[0], dtype=float) * np.dtype(dataset.dtypes[0]).itemsize > _MAX_BLOCK_BYTES:
            raise InputError(f"{name} is stored in one huge block. Save it in tiles: gdal_translate -co TILED=YES")
        lattice, scale, offset = _lattice(dataset, name, cell_m), dataset.scales[0], dataset.offsets[0]
        code = dataset.crs and dataset.crs.to_epsg(confidence_threshold=100)
        crs = f"EPSG:{code}" if code else dataset.crs.to_wkt() if dataset.crs else None
        unit_m = _height_unit_m(dataset.units[0])
        bands = sum(colour.name != "alpha" for colour in dataset.colorinterp)
        notes = (f"{name} has {bands} bands; the first is taken as the heights.",) if bands > 1 else ()

    def read(rows: range, columns: range) -> Heights:
        heights = np.empty((len(rows), len(columns)), np.float32)
        strip = max(1, _STRIP_CELLS // (len(columns) * columns.step**2))
        with _dataset(address, name, vrt) as dataset, np.errstate(over="ignore", invalid="ignore"):
            for first in range(0, len(rows), strip):
                some = rows[first : first + strip]
                window = (some[0], some[-1] + 1), (columns[0], columns[-1] + 1)
                raw = dataset.read(1, window=window, masked=True)[:: rows.step, :: columns.step]
                unknown = np.ma.getmaskarray(raw) | np.isin(raw.data, (*limits.NO_DATA_MARKS[2:], no_data or np.nan))
                heights[first : first + strip] = np.where(unknown, np.nan, raw.data.astype(float) * scale + offset)
        return heights

    return Grid(name, lattice, read, crs, unit_m, notes)

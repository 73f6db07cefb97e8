"""Small sites, written to files by the tests themselves."""

from types import SimpleNamespace

import numpy as np
import pytest

from sink_controller.errors import InputError
from sink_controller.site.build import build_site
from sink_controller.site.scenario import scenario_from


@pytest.fixture
def make(tmp_path):
    """make({"n.csv": text}, nodes={"file": "n.csv"}) writes the files and builds the site of those tables."""

    def build(files=(), **tables):
        for name, content in dict(files).items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return build_site(scenario_from(tables, tmp_path / "scenario.toml"))

    return build


@pytest.fixture
def refusal(make):
    """The message with which `make` refuses."""

    def message(*arguments, **tables):
        with pytest.raises(InputError) as caught:
            make(*arguments, **tables)
        return str(caught.value)

    return message


@pytest.fixture(scope="session")
def pairs():
    """A site's links as {pair of ids: metres}."""

    def of(site):
        links = zip(site.links.a, site.links.b, site.links.distance_m, strict=True)
        return {frozenset((site.ids[a], site.ids[b])): metres for a, b, metres in links}

    return of


@pytest.fixture(scope="session")
def ridges():
    """Rolling ground in UTM zone 11 with 24 nodes on it: 61 x 61 cells of 5 m, the first row north."""
    west, south, cell = 493_000.0, 5_180_000.0, 5.0

    def height(x, y):
        return 800 + 5 * np.sin((x - west) / 24) + 4 * np.cos((y - south) / 30) + (y - south) / 50

    grid_x, grid_y = np.meshgrid(west + cell * np.arange(61), south + cell * np.arange(60, -1, -1))
    x, y = np.round(np.random.default_rng(5).uniform(20, 280, (2, 24)) + np.array([[west], [south]]), 2)
    ids = ["007", "Brücke", *(f"n{i}" for i in range(22))]
    return SimpleNamespace(
        crs="EPSG:26911",
        height=height,
        heights=np.round(height(grid_x, grid_y), 2),
        grid_x=grid_x,
        grid_y=grid_y,
        transform=(cell, 0, west - cell / 2, 0, -cell, south + 60.5 * cell),
        ids=ids,
        x=x,
        y=y,
        positions={name: (east, north) for name, east, north in zip(ids, x.tolist(), y.tolist(), strict=True)},
    )


@pytest.fixture
def raster(tmp_path):
    """raster(name, heights, transform, crs) writes a GeoTIFF; `units`, `scales` and `offsets` tag its band."""
    import rasterio

    def write(name, heights, transform, crs, dtype="float32", driver="GTiff", nodata=None, **band):
        rows, columns = np.shape(heights)
        place = rasterio.Affine(*transform)
        with rasterio.open(tmp_path / name, "w", driver, columns, rows, 1, crs, place, dtype, nodata) as dataset:
            dataset.write(np.asarray(heights, dtype), 1)
            for key, value in band.items():
                setattr(dataset, key, (value,))
        return name

    return write

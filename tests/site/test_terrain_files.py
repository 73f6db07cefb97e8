"""One terrain, saved in every form, gives the same links."""

import gzip
import socket
import tracemalloc
import zipfile

import numpy as np
import pyproj
import pytest
import rasterio

from sink_controller.site import limits

FOOT = 0.3048
US_FOOT = 1200 / 3937
TWO = {"positions": {"a": (0, 10), "b": (40, 10)}}


def rows(table, separator=" "):
    return "".join(separator.join(f"{value:.12g}" for value in row) + "\n" for row in table)


def points(ridges):
    return np.stack([ridges.grid_x, ridges.grid_y, ridges.heights], axis=-1).reshape(-1, 3)


def esri(ridges, place="xllcenter 493000\nyllcenter 5180000"):
    return f"ncols 61\nnrows 61\n{place}\ncellsize 5\nNODATA_value -9999\n" + rows(ridges.heights)


@pytest.fixture
def same(make, raster, ridges, pairs):
    """Asserts that a terrain table gives the ground and the links of the plain GeoTIFF."""
    plain = raster("plain.tif", ridges.heights, ridges.transform, ridges.crs)
    expected = make(terrain={"file": plain}, nodes={"positions": ridges.positions})
    in_range = len(make(nodes={"positions": ridges.positions}).links.a)
    assert 0.2 * in_range < len(expected.links.a) < 0.8 * in_range  # or the ground would not matter
    assert expected.ground_m == pytest.approx(ridges.height(ridges.x, ridges.y), abs=0.05)

    def check(terrain, files=(), nodes=None, within=1e-6, ground_m=0.001):
        site = make(files, terrain=terrain, nodes=nodes or {"positions": ridges.positions})
        assert site.ground_m == pytest.approx(expected.ground_m, abs=ground_m)
        assert pairs(site) == pytest.approx(pairs(expected), rel=within, abs=ground_m)
        return site

    return check


TEXT_FORMS = {
    "centres.asc": esri,
    "corners.asc": lambda r: esri(r, "XLLCORNER 492997.5\nYLLCORNER 5179997.5").replace("\n", "\r\n"),
    "commas.txt": lambda r: esri(r).replace(".", ","),
    "wrapped.asc": lambda r: "".join(esri(r).splitlines(True)[:6]) + rows(r.heights.reshape(-1, 1)),
    "packed.asc.gz": lambda r: gzip.compress(esri(r).encode()),
    "wide.asc": lambda r: esri(r).encode("utf-16"),
    "plain.xyz": lambda r: rows(points(r)),
    "shuffled.txt": lambda r: rows(np.random.default_rng(1).permutation(points(r)), "\t"),
    "german.csv": lambda r: (
        "Gelände\n\nRechtswert;Hochwert;Höhe\n;;m\n" + rows(points(r), ";").replace(".", ",") + ";;"
    ),
    "north-first.csv": lambda r: (
        "Northing,Easting,Z,note\n" + rows(points(r)[:, [1, 0, 2]], ",").replace("\n", ",ok\n")
    ),
    "grouped.csv": lambda r: "x,y,z\n" + "".join(f'"{x:,}","{y:,}",{z}\n' for x, y, z in points(r).tolist()),
}


@pytest.mark.parametrize("name", TEXT_FORMS)
def test_text_forms(same, ridges, name):
    same({"file": name}, {name: TEXT_FORMS[name](ridges)})


@pytest.mark.parametrize("form", ["plain", "r", "pandas", "pandas-header"])
def test_bare_grids(same, ridges, form):
    numbered = np.column_stack([np.arange(61), ridges.heights])
    text = {
        "plain": rows(ridges.heights),
        "r": ",".join(['""', *(f'"V{i + 1}"' for i in range(61))]) + "\n" + rows(numbered, ","),
        "pandas": "," + rows([range(61)], ",") + rows(numbered, ","),
        "pandas-header": rows([range(61)], ",") + rows(ridges.heights, ","),
    }[form]
    moved = {name: (x - 493_000, y - 5_180_000) for name, (x, y) in ridges.positions.items()}
    same({"file": "grid.csv", "cell_m": 5}, {"grid.csv": text}, {"positions": moved})


def test_grids_that_lie_other_ways(same, raster, ridges):
    a, _, c, _, e, f = ridges.transform
    same({"file": raster("south-up.tif", ridges.heights[::-1], (a, 0, c, 0, -e, f + 61 * e), ridges.crs)})
    same({"file": raster("turned.tif", ridges.heights.T, (0, a, c, e, 0, f), ridges.crs)})
    same({"file": raster("other.img", ridges.heights, ridges.transform, ridges.crs, driver="HFA")})


def test_units_scale_and_offset(same, raster, ridges):
    place = ridges.transform, ridges.crs
    same({"file": raster("cm.tif", np.rint((ridges.heights - 700) * 100), *place, "int16", scales=0.01, offsets=700)})
    same({"file": raster("tagged.tif", ridges.heights / FOOT, *place, units="feet")})
    same({"file": raster("untagged.tif", ridges.heights / FOOT, *place), "height_unit": "ft"})
    same({"file": raster("datum.tif", ridges.heights / US_FOOT, ridges.transform, "EPSG:26911+6360")})


def test_a_map_in_feet(same, refusal, raster, ridges):
    in_feet = "+proj=utm +zone=11 +datum=NAD83 +units=us-ft"
    name = raster("feet.tif", ridges.heights / US_FOOT, np.divide(ridges.transform, US_FOOT), in_feet)
    nodes = {"positions": {key: (x / US_FOOT, y / US_FOOT) for key, (x, y) in ridges.positions.items()}}
    assert "terrain.height_unit" in refusal(terrain={"file": name}, nodes=nodes)
    same({"file": name, "height_unit": "us-ft"}, nodes=nodes)


@pytest.mark.parametrize(("crs", "cell"), [("EPSG:4326", 2e-5), ("EPSG:3857", 3.0)])
def test_degrees_and_web_mercator_give_true_metres(same, raster, ridges, crs, cell):
    back = pyproj.Transformer.from_crs(crs, ridges.crs, always_xy=True)
    x, y = back.transform(ridges.x, ridges.y, direction="INVERSE")
    west, north = x.min() - 9 * cell, y.max() + 9 * cell
    centres = np.meshgrid(west + cell * (np.arange(220) + 0.5), north - cell * (np.arange(160) + 0.5))
    name = raster("warped.tif", ridges.height(*back.transform(*centres)), (cell, 0, west, 0, -cell, north), crs)
    nodes = {"positions": dict(zip(ridges.ids, zip(x, y, strict=True), strict=True))}
    site = same({"file": name}, nodes=nodes, within=5e-4, ground_m=0.05)  # UTM itself is 0.04% short here
    true_m = pyproj.Geod(ellps="WGS84").inv(site.lon[0], site.lat[0], site.lon[1], site.lat[1])[2]
    assert np.hypot(*np.diff([site.x_m[:2], site.y_m[:2]])) == pytest.approx(true_m, abs=0.001)


def test_tiles_listed_matched_zipped_or_in_a_folder(make, same, raster, ridges, tmp_path):
    a, _, c, _, e, f = ridges.transform
    (tmp_path / "tiles").mkdir()
    names = [
        raster(
            f"tiles/{i}{j}.tif", ridges.heights[i : i + 31, j : j + 32], (a, 0, c + j * a, 0, e, f + i * e), ridges.crs
        )
        for i in (0, 31)
        for j in (30, 0)
    ]
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name in names:
            archive.write(tmp_path / name, name)
        archive.writestr("readme.txt", "about these tiles")
    for file in names, "tiles/*.tif", "tiles", "all.zip":
        same({"file": file})
    thinned = make(terrain={"file": names, "coarsen": 2}, nodes={"positions": ridges.positions})
    assert thinned.terrain.cell_m == pytest.approx(10)
    assert thinned.ground_m == pytest.approx(ridges.height(ridges.x, ridges.y), abs=0.2)


def test_a_finer_tile_wins_and_a_coarser_fills_the_rest(make, raster, refusal):
    coarse = raster("coarse.tif", np.full((10, 10), 50), (20, 0, 0, 0, -20, 200), "EPSG:32611")
    fine = raster("fine.tif", np.full((10, 10), 60), (3, 0, 1, 0, -3, 31), "EPSG:32611")
    nodes = {"positions": {"a": (10, 10), "b": (150, 150)}}
    assert make(terrain={"file": [coarse, fine], "crs": "local"}, nodes=nodes).ground_m.tolist() == [60, 50]
    other = raster("other.tif", np.full((10, 10), 50), (20, 0, 0, 0, -20, 200), "EPSG:32612")
    assert "one CRS" in refusal(terrain={"file": [coarse, other]}, nodes=nodes)


def test_a_zipped_ascii_grid_takes_the_projection_beside_it(same, ridges, tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("dem/t.asc", esri(ridges))
        archive.writestr("dem/t.prj", pyproj.CRS(ridges.crs).to_wkt("WKT1_ESRI"))
    assert same({"file": "t.zip"}).lat[0] == pytest.approx(46.775, abs=0.01)


@pytest.mark.parametrize("name", ["S17W180.hgt", "S17W180.hgt.gz"])
def test_an_srtm_tile_at_the_date_line(make, name):
    heights = np.tile(np.arange(1201, dtype=">i2"), (1201, 1)).tobytes()
    files = {name: gzip.compress(heights, 1) if name.endswith("gz") else heights, "n.csv": "lat,lon\n-16.5,180.25\n"}
    site = make(files, terrain={"file": name}, nodes={"file": "n.csv"})
    assert site.ground_m == pytest.approx([300], abs=0.01)
    assert "coarse" in site.warnings[0]


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_raster_without_a_place_is_a_bare_grid(make, refusal, tmp_path):
    with rasterio.open(tmp_path / "t.tif", "w", "GTiff", 5, 3, 1, dtype="int16") as dataset:
        dataset.write(np.arange(15, dtype="int16").reshape(3, 5), 1)
    assert "terrain.cell_m" in refusal(terrain={"file": "t.tif"}, nodes=TWO)
    assert make(terrain={"file": "t.tif", "cell_m": 10}, nodes=TWO).ground_m.tolist() == [5, 9]


def test_scattered_points_are_joined(make):
    x, y = np.random.default_rng(2).uniform(-20, 60, (2, 300))
    site = make({"t.xyz": rows(np.transpose([x, y, 10 + x / 4]))}, terrain={"file": "t.xyz"}, nodes=TWO)
    assert site.ground_m == pytest.approx([10, 20], abs=1e-3)


@pytest.mark.parametrize(("mark", "extra"), [("NA", {}), ("-9999", {}), ("3.4e38", {}), ("0", {"no_data_value": 0})])
def test_a_hole_is_neither_pit_nor_peak(make, refusal, mark, extra):
    files, terrain = {"t.txt": f"5 5 {mark} 5 5\n" * 3}, {"file": "t.txt", "cell_m": 10} | extra
    blocked = make(files, terrain=terrain, nodes=TWO)
    assert len(blocked.links.a) == 0
    assert "terrain.no_data" in blocked.warnings[-1]
    assert len(make(terrain=terrain | {"no_data": "clear"}, nodes=TWO).links.a) == 1
    assert make(terrain=terrain, nodes={"positions": {"edge": (14, 10)}}).ground_m.tolist() == [5]
    assert "('in'): in a hole" in refusal(terrain=terrain, nodes={"positions": {"in": (21, 10)}})


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("t.asc", "ncols 5\nnrows 3\nxllcenter 0\nyllcenter 0\ncellsize 10\n1 2 3 4 5\n1 2", "only 7 heights"),
        ("t.asc", "ncols 5\nnrows 2\nxllcenter 0\nyllcenter 0\ncellsize 10\n" + "1 " * 11, "more heights"),
        ("t.asc", "ncols 5\nnrows 2\nxllcenter 0\nyllcenter 0\n1 2", "cellsize is missing"),
        ("t.asc", "ncols 90000\nnrows 90000\nxllcenter 0\nyllcenter 0\ncellsize 1\n1 2", "limit"),
        ("t.csv", "1,2,3,4\n1,2,3,4\n1,2,3\n", "line 3: 3 values"),
        ("t.csv", "#DIV/0!,2,3,4\n1,2,3,4\n1,2,3,4\n", "line 1: '#DIV/0!' is not a number"),
        ("t.csv", "x,y,z\n0,0,1,100.5\n", "thousands separators"),
        ("t.csv", "5,6,7,9\n5,6,7,9\n", "terrain.cell_m"),
        ("t.xyz", "0 0 1\n0 9 1\n9 0 1\n9 9 1\n9 9 5\n", "two heights for the point 9, 9"),
        ("t.xyz", "0 0 80100\n0 40 80200\n40 0 80300\n40 40 80400\n", "terrain.height_unit"),
        ("t.tif", b"II*\0\x08\0\0\0" + bytes(50), "cannot be read"),
        ("t.zip", b"PK\3\4" + bytes(50), "damaged"),
        ("t.txt", "just some words\n", "not a terrain"),
        ("t.laz", b"LASF" + bytes(50), "point cloud"),
        ("t.tif", "", "empty"),
    ],
)
def test_a_broken_terrain_is_named_with_its_cause(refusal, name, text, words):
    message = refusal({name: text}, terrain={"file": name}, nodes=TWO)
    assert name in message
    assert words in message


def test_a_crs_that_the_coordinates_belie(refusal, raster):
    degrees = raster("a.tif", np.ones((9, 9)), (1e-4, 0, 8.5, 0, -1e-4, 47), "EPSG:32632")
    assert "look like degrees" in refusal(terrain={"file": degrees}, nodes=TWO)
    metres = raster("b.tif", np.ones((9, 9)), (10, 0, -5, 0, -10, 85), "EPSG:4326")
    assert '"local"' in refusal(terrain={"file": metres}, nodes=TWO)
    assert "terrain.crs: 'EPSG:99999'" in refusal(terrain={"file": metres, "crs": "EPSG:99999"}, nodes=TWO)


def test_only_the_window_is_read_and_a_huge_one_is_refused(make, refusal, tmp_path):
    place = rasterio.Affine(1, 0, 0, 0, -1, 20_000)
    with rasterio.open(
        tmp_path / "t.tif", "w", "GTiff", 20_000, 20_000, 1, None, place, "int16", tiled=True, sparse_ok=True
    ):
        pass
    tracemalloc.start()
    site = make(terrain={"file": "t.tif"}, nodes={"positions": {"a": (9000, 9000), "b": (9100, 9000)}})
    message = refusal(terrain={"file": "t.tif"}, nodes={"positions": {"a": (9, 9), "b": (19_000, 19_000)}})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(site.links.a), peak < 20e6) == (1, True)
    assert f"{limits.MAX_WINDOW_CELLS:,}" in message
    assert "terrain.coarsen = 3" in message


@pytest.mark.parametrize("name", ["plain.tif", "t.asc"])
def test_coarsening_keeps_cells_in_their_places(make, raster, ridges, name):
    raster("plain.tif", ridges.heights, ridges.transform, ridges.crs)
    site = make({"t.asc": esri(ridges)}, terrain={"file": name, "coarsen": 2}, nodes={"positions": ridges.positions})
    assert site.terrain.cell_m == pytest.approx(10)
    assert site.ground_m == pytest.approx(ridges.height(ridges.x, ridges.y), abs=0.2)


def vrt(source, ridges):
    a, b, c, d, e, f = ridges.transform
    return (
        f'<VRTDataset rasterXSize="61" rasterYSize="61"><GeoTransform>{c},{a},{b},{f},{d},{e}</GeoTransform>'
        f'<VRTRasterBand dataType="Float32" band="1"><SimpleSource><SourceFilename relativeToVRT="1">{source}'
        "</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )


def test_a_local_file_never_leads_to_a_server(same, refusal, ridges):
    same({"file": "local.vrt"}, {"local.vrt": vrt("plain.tif", ridges)})
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/t.tif"
        service = f"<GDAL_WMTS><GetCapabilitiesUrl>{url}</GetCapabilitiesUrl></GDAL_WMTS>"
        files = {
            "remote.vrt": vrt(f"/vsicurl/{url}", ridges),
            "disguised.tif": vrt(url, ridges),
            "nested.vrt": vrt("remote.vrt", ridges),
            "service.xml": service,
            "to-service.vrt": vrt("service.xml", ridges),
        }
        for name in files:
            assert "local" in (message := refusal(files, terrain={"file": name}, nodes=TWO)) or "server" in message
        assert "plain.tif.msk" in refusal({"plain.tif.msk": service}, terrain={"file": "plain.tif"}, nodes=TWO)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()

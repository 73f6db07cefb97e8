"""Real files, as their owners saved them, against values found by other programs."""

import csv

import numpy as np
import pytest

from sink_controller.site.build import build_site
from sink_controller.site.scenario import load_scenario


def test_palouse_agrees_with_gdals_lines_of_sight(shared, pairs):
    linked = pairs(build_site(load_scenario(shared / "sites/palouse/scenario.toml")))
    rows = list(csv.DictReader((shared / "sites/palouse/sight.csv").read_text().splitlines()))
    assert len(rows) > 500
    assert [row for row in rows if (frozenset((row["a"], row["b"])) in linked) != (row["sight"] == "clear")] == []


def test_cook_farm(shared):
    path = shared / "sites/cook-farm/scenario.toml"
    site = build_site(load_scenario(path))
    assert (site.node_count, site.ids[0], len(site.links.a), site.warnings) == (42, "CAF003", 145, ())
    grid = build_site(load_scenario(path, ["nodes.file=grid-points.geojson"]))
    assert (grid.reachable.sum(), grid.ids[0]) == (369, "400")


def test_the_hills_listed_links_are_those_that_sight_finds(shared, pairs):
    path = shared / "sites/hills/three-sinks.toml"
    listed, computed = (set(pairs(build_site(load_scenario(path, each)))) for each in ([], ["radio.links="]))
    assert len(listed ^ computed) <= 3 < len(listed)


@pytest.mark.parametrize(
    ("name", "asks", "answer", "low_m", "high_m", "holes"),
    [
        ("pysheds_dem.tif", None, {}, 147, 298, 0),
        ("N00E011.hgt.zip", None, {}, 105, 1023, 0),
        ("kentucky_roi_feet.tif", "terrain.height_unit", {"height_unit": "ft"}, 307, 386, 0),
        ("fluchthorn.tif", "look like metres", {"crs": "local"}, 2331, 3395, 0),
        ("some_nodata.tif", None, {}, 1733, 3603, 10),
        ("west_bijou_gully.asc", None, {}, 1681, 1725, 2739),
        ("volcano.csv", "terrain.cell_m", {"cell_m": 10}, 94, 195, 0),
    ],
)
def test_terrain_formats(shared, make, refusal, name, asks, answer, low_m, high_m, holes):
    terrain = {"file": str(shared / "sites/formats" / name)}
    if asks:
        assert asks in refusal(terrain=terrain, nodes={"count": 20})
    heights = make(terrain=terrain | answer, nodes={"count": 20}).terrain.heights_m
    assert (round(np.nanmin(heights)), round(np.nanmax(heights)), np.isnan(heights).sum()) == (low_m, high_m, holes)


def test_a_terrain_in_degrees_gives_metres_and_a_warning(shared, make):
    nodes = {"positions": {"a": (-97.3, 32.7), "b": (-97.3, 32.7005), "c": (-97.3005, 32.7)}}
    site = make(terrain={"file": str(shared / "sites/formats/pysheds_dem.tif")}, nodes=nodes)
    assert np.hypot(site.x_m - site.x_m[0], site.y_m - site.y_m[0]) == pytest.approx([0, 55.45, 46.88], abs=0.02)
    assert "coarse" in site.warnings[0]


def test_position_and_link_formats(shared, make):
    folder = shared / "sites/formats"
    soil = make(nodes={"file": str(folder / "soilscape_sensor_data.csv")}, sinks=[{"id": "s", "at": "summit"}])
    assert (soil.node_count, soil.ids[0], soil.ground_m.max()) == (35, "401", 0)
    assert soil.reachable.any()
    assert make(nodes={"file": str(folder / "meuse.txt")}).ids == tuple(str(row) for row in range(1, 156))
    radio = {"links": str(folder / "grenoble_sample.k7.gz")}
    testbed = make(nodes={"count": 43}, sinks=[{"id": "0", "at": "summit"}], radio=radio)
    assert (len(testbed.links.a), testbed.warnings) == (176, ())
    assert 0 < testbed.links.pdr.min() < 0.5 < testbed.links.pdr.max() <= 1

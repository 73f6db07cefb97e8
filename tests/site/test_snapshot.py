import json

import numpy as np
import pytest

from sink_controller.errors import InputError
from sink_controller.site.snapshot import FILE, load_site, save_site


def test_a_snapshot_stands_alone_and_holds_no_secret(make, raster, ridges, pairs, tmp_path):
    site = make(
        terrain={"file": raster("t.tif", ridges.heights, ridges.transform, ridges.crs)},
        nodes={"positions": ridges.positions, "battery_mah": 3000},
        sinks=[{"id": "s", "at": "summit"}],
        energy={"profile": "esp32"},
        sensors=[{"name": "soil", "calibration": [[2400, 0], [1100, 100]]}],
        broker={"url": "mqtts://localhost:8883", "user": "field-user", "password_file": "secret.txt"},
    )
    save_site(site, tmp_path / "out")
    (tmp_path / "t.tif").unlink()
    loaded = load_site((tmp_path / "out").rename(tmp_path / "moved"))
    assert (loaded.ids, pairs(loaded), loaded.crs) == (site.ids, pairs(site), "EPSG:26911")
    for name in "x_m", "y_m", "ground_m", "antenna_m", "battery_j", "can_sense", "lon", "lat", "reachable":
        assert np.array_equal(getattr(loaded, name), getattr(site, name))
    assert loaded.scenario.model_dump(exclude={"broker"}) == site.scenario.model_dump(exclude={"broker"})
    assert loaded.scenario.broker.model_dump(exclude_defaults=True) == {"url": "mqtts://localhost:8883"}
    distance_m, ground_m = loaded.terrain.profile((493_050, 5_180_050), (493_250, 5_180_050), 21)
    assert ground_m == pytest.approx(ridges.height(493_050 + distance_m, 5_180_050), abs=0.01)
    picture, (west, _, _, north) = loaded.terrain.overview(61)
    assert picture[0, 0] == pytest.approx(ridges.height(west + 2.5, north - 2.5), abs=0.01)


def test_flat_ground_without_links(make, tmp_path):
    save_site(make(nodes={"count": 1}), tmp_path)
    loaded = load_site(tmp_path)
    assert (loaded.terrain, loaded.lon, loaded.reachable.tolist()) == (None, None, [False])


def test_a_missing_damaged_or_newer_snapshot(make, tmp_path):
    with pytest.raises(InputError, match="--out folder"):
        load_site(tmp_path)
    save_site(make(nodes={"count": 1}), tmp_path)
    (tmp_path / FILE).write_bytes((tmp_path / FILE).read_bytes()[:200])
    with pytest.raises(InputError, match="damaged"):
        load_site(tmp_path)
    np.savez(tmp_path / FILE, about=np.frombuffer(json.dumps({"version": 99}).encode(), np.uint8))
    with pytest.raises(InputError, match="Upgrade"):
        load_site(tmp_path)

import csv
import io
import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from sink_controller.errors import InputError
from sink_controller.site.snapshot import load_site, save_site
from wsn3d.report import export, saving
from wsn3d.report.folder import Folder
from wsn3d.sites import site_of


def rows_of(folder, **choice):
    file = io.StringIO()
    with Folder(folder).stored_run() as run:
        export.write_readings(run, file, **choice)
    return list(csv.DictReader(io.StringIO(file.getvalue())))


def test_every_reading_has_its_time_id_and_place(cli, finished, names):
    result = cli("export", finished, env={"PYTHONIOENCODING": "ascii"}, encoding="utf-8")
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert len(rows) == json.loads((finished / "summary.json").read_text())["readings_delivered"]
    assert list(rows[0]) == ["time", "round", "node", "sink", "x_m", "y_m", "ground_m", "soil", "soil (curve)"]
    assert {row["node"] for row in rows} == {names.markup, f"'{names.formula}", "near", "far", "é"}
    assert {(row["x_m"], row["y_m"]) for row in rows if row["node"] == "far"} == {("95.0", "75.0")}
    times = np.array([row["time"].removesuffix("Z") for row in rows], "datetime64[s]")
    assert ((times - times[0]).astype(int) == [60 * int(row["round"]) for row in rows]).all()


def test_times_and_nodes_can_be_chosen(finished):
    every = rows_of(finished)
    since, until = every[8]["time"], every[20]["time"]
    span = {"since_ms": export.time_ms_of("", since), "until_ms": export.time_ms_of("", until.removesuffix("Z"))}
    assert rows_of(finished, **span) == every[8:20]
    assert rows_of(finished, since_ms=0, until_ms=export.time_ms_of("", "9999-01-01")) == every
    assert rows_of(finished, nodes=["far"]) == [row for row in every if row["node"] == "far"]
    with pytest.raises(InputError, match="Did you mean near"):
        rows_of(finished, nodes=["naer"])
    with pytest.raises(InputError, match="--since 'May'"):
        export.time_ms_of("--since", "May")


def test_longitude_and_latitude_come_when_known(copied):
    site = load_site(copied)
    save_site(replace(site, lon=-117 + site.x_m * 1e-5, lat=46 + site.y_m * 1e-5), copied)
    assert {(row["lon"], row["lat"]) for row in rows_of(copied, nodes=["far"])} == {("-116.99905", "46.00075")}


def test_nothing_is_lost_when_the_scenario_changes(copied, scenario):
    before = rows_of(copied, nodes=["far"])
    with closing(sqlite3.connect(copied / "store.sqlite")) as store, store:
        query = """UPDATE readings SET "values" = ? WHERE round = ? AND node = 'far'"""
        store.execute(query, ('{"soil": null, "=x": -1.5}', before[0]["round"]))
    save_site(site_of(scenario(nodes={"positions": {"near": (50, 80)}}, sensors=[{"name": "time"}])), copied)
    first, *rest = rows_of(copied, nodes=["far"])
    assert (first["soil"], first["'=x"], first["time (sensor)"], first["x_m"]) == ("", "-1.5", "", "95.0")
    assert [(row["time"], row["soil"]) for row in rest] == [(row["time"], row["soil"]) for row in before[1:]]


def test_only_an_earlier_export_is_replaced(cli, copied):
    store = (copied / "store.sqlite").read_bytes()
    result = cli("export", copied, "--out", copied / "store.sqlite")
    assert (result.returncode, (copied / "store.sqlite").read_bytes()) == (2, store)
    assert "did not write it" in result.stderr

    path = saving.target_of(copied / "new", "readings.csv")
    for text in "time,1", "time,2":
        with saving.replacing(path, "time,") as file:
            file.write(text)
    with pytest.raises(KeyboardInterrupt), saving.replacing(path, "time,"):
        raise KeyboardInterrupt
    assert {file.name: file.read_text() for file in (copied / "new").iterdir()} == {"readings.csv": "time,2"}

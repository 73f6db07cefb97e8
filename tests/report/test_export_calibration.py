"""From a gateway's records to an export: raw values, the curve that was used, and a corrected one."""

import csv
import io
import sqlite3
from contextlib import closing

import pytest

from node_firmware import lines, records
from node_firmware.frames import address_of
from sink_controller.bridge.gateway_protocol import GatewayProtocol
from sink_controller.messaging.limits import MAX_DATED_VALUES
from sink_controller.messaging.payloads import Batch, parse
from sink_controller.service import intake
from sink_controller.service.persistence import Persistence
from sink_controller.service.store import Store
from sink_controller.site.quantities import codes_of
from sink_controller.site.snapshot import save_site
from wsn3d.report import export
from wsn3d.report.folder import Folder
from wsn3d.sites import site_of

SOIL = {"name": "soil", "pin": 34, "unit": "%", "calibration": [[2400, 0], [1100, 100]]}
CORRECTED = SOIL | {"calibration": [[2000, 0], [1000, 50]]}
VOLTS = {"name": "volts", "pin": 35}
START_MS = 1_777_000_020_000


def site_with(entries):
    nodes, sinks = {"positions": {"a": (9, 0), "b": (0, 9)}}, [{"id": "S", "x": 0, "y": 0}]
    return site_of({"nodes": nodes, "sinks": sinks, "sensors": entries})


def batch_of(bridge_entries, held, number=0):
    """What a bridge with these entries makes of a round's records."""
    batches, sink = [], address_of("S")
    protocol = GatewayProtocol(site_with(bridge_entries).scenario, "S", bytes(8), batches.append)
    protocol.has_met_gateway = True
    for record in [*held, records.round_end(sink, START_MS + 60_000 * number, False, 0, 0)]:
        protocol.feed(lines.encode(lines.PUT_RECORDS, 1, record), START_MS)
    return parse(Batch, batches[0].to_bytes())


@pytest.fixture
def store(tmp_path):
    """store(round, entries, a=counts): boards send these. The bridge and the controller may have other entries."""

    def add(number, entries, bridge=None, controller=None, **counts):
        site, held = site_with(controller or entries), []
        for node, own in counts.items():
            codes = [code for each in codes_of(site_with(entries).scenario.sensors, node) for code in each]
            held.append(records.reading(address_of(node), 1, 0, 0, list(zip(codes, own, strict=True))))
        batch = batch_of(bridge or entries, held, number)
        intake.normalize(batch, intake.ids_by_address(site.ids))
        for reading in batch.readings:
            reading.round, reading.time_ms = number, batch.time_ms
        save_site(site, tmp_path)
        with closing(Store.open(tmp_path, durable=False)) as opened:
            persistence = Persistence(site, opened)
            state = persistence.load(60_000)
            persistence.add_batch("S", batch, number)
            persistence.commit(state)

    return add


@pytest.fixture
def exported(tmp_path):
    """exported(column, ...) gives those cells of each row. With no column, it gives the headings of the values."""

    def cells(*columns, recalibrate=None, **options):
        file = io.StringIO()
        with Folder(tmp_path).stored_run() as run:
            export.write_readings(run, file, recalibrate=recalibrate and site_with(recalibrate).scenario, **options)
        rows = list(csv.DictReader(io.StringIO(file.getvalue())))
        return [tuple(row[name] for name in columns) for row in rows] if columns else list(rows[0])[7:]

    return cells


def points_by_id(text):
    curves = {}
    for row in csv.DictReader(io.StringIO(text)):
        curves.setdefault(row["curve"], []).insert(0, [float(row["raw"]), float(row["value"])])
    return curves


def test_each_row_names_its_curve_and_raw_values_come_on_request(store, exported, cli, tmp_path):
    store(0, [SOIL | {"nodes": ["a"]}, CORRECTED | {"nodes": ["b"]}, VOLTS], a=[1496, 7], b=[1496, 8])
    store(1, [CORRECTED, VOLTS], a=[1496, 9], b=[None, 9])
    assert exported() == ["soil", "volts", "soil (curve)"]
    assert exported(raw=True) == ["soil", "volts", "soil (curve)", "soil (raw)"]
    assert exported("soil", "soil (raw)", raw=True) == [("69.54", "1496.0"), *[("25.2", "1496.0")] * 2, ("", "")]
    curves = points_by_id(cli("export", tmp_path, "--curves").stdout)
    used = [curves.get(curve_id) for (curve_id,) in exported("soil (curve)")]
    assert used == [SOIL["calibration"], CORRECTED["calibration"], CORRECTED["calibration"], None]


def test_a_corrected_curve_is_applied_to_the_past_only_on_request(store, exported):
    store(0, [SOIL, VOLTS], a=[1750, 500])
    store(1, [CORRECTED, VOLTS], a=[1750, 500])
    before, after = exported("soil", "soil (curve)")
    assert (before[0], after[0]) == ("50.0", "12.5")
    assert exported("soil", "soil (curve)", recalibrate=[CORRECTED]) == [after, after]
    first_curve = VOLTS | {"calibration": [[0, 0], [1000, 1]]}
    assert exported("soil", "volts", "volts (raw)", raw=True, recalibrate=[first_curve])[0] == ("50.0", "0.5", "500.0")
    assert exported("soil", "soil (curve)") == [before, after]


def test_the_controller_names_what_its_bridge_could_not(store, tmp_path):
    store(0, [SOIL, VOLTS], bridge=[VOLTS], a=[1750, 500])
    with Folder(tmp_path).stored_run() as run:
        assert run.store.reading(0, "a").values == {"volts": 500, "soil": 50}


def test_a_value_that_was_stored_as_unknown_gets_its_name_once_the_scenario_has_it(store, exported):
    store(0, [SOIL, VOLTS], bridge=[VOLTS], controller=[VOLTS], a=[1750, 500])
    [[code]] = codes_of(site_with([SOIL]).scenario.sensors, "a")
    assert exported() == ["volts", f"unknown_{code}"]
    assert exported("soil", recalibrate=[CORRECTED]) == [("12.5",)]
    store(1, [SOIL, VOLTS], a=[1750, 500])
    assert exported() == ["soil", "volts", "soil (curve)"]
    first, second = exported("soil", "soil (curve)", "soil (raw)", raw=True)
    assert first == second


def test_readings_without_raw_values_stay_as_stored_and_the_command_says_so(store, exported, cli, tmp_path):
    store(0, [SOIL], a=[1750], b=[1750])
    with closing(sqlite3.connect(tmp_path / "store.sqlite")) as database:
        database.executescript("DROP TABLE raw_readings; DROP TABLE curves")  # as the first release left it
    assert exported() == ["soil"]
    store(1, [SOIL], a=[1750], b=[1750])
    text = "nodes.count = 1\n[[sensors]]\nname = 'soil'\nnodes = ['a']\ncalibration = [[2000, 0], [1000, 50]]"
    (tmp_path / "new.toml").write_text(text)
    result = cli("export", tmp_path, "--raw", "--recalibrate", tmp_path / "new.toml")
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert [(row["soil"], row["soil (raw)"], row["soil (curve)"] == "unrecorded") for row in rows] == [
        *[("50.0", "", True)] * 2,
        ("12.5", "1750.0", False),
        ("50.0", "1750.0", False),
    ]
    notes = " ".join(result.stderr.split())
    assert "no raw values of 2 readings" in notes
    assert "lacks a curve that node b had" in notes


def test_a_bridge_keeps_the_newest_of_more_values_than_a_batch_may_hold():
    room, values = MAX_DATED_VALUES // records.MAX_VALUES, [(300 + code, 1) for code in range(records.MAX_VALUES)]
    batch = batch_of([SOIL], [records.reading(address_of("a"), time_s, 0, 0, values) for time_s in range(room + 2)])
    assert ([each.time_s for each in batch.readings], batch.dropped) == (list(range(2, room + 2)), {"records": 2})


def test_a_curve_for_another_driver_is_not_applied_and_the_command_says_so(store, exported, cli, tmp_path):
    thermometer = {"name": "soil", "driver": "ds18b20", "pin": 4, "nodes": ["b"]}
    store(0, [SOIL | {"nodes": ["a"]}, thermometer], a=[1750], b=[21_000])
    assert exported("node", "soil", recalibrate=[CORRECTED]) == [("a", "12.5"), ("b", "21.0")]
    (tmp_path / "new.toml").write_text(
        'nodes.count = 2\nsensors = [{name = "soil", pin = 34, calibration = [[2000, 0], [1000, 50]]}]'
    )
    said = cli("export", tmp_path, "--recalibrate", "new.toml").stderr
    assert "gives soil another driver or raw unit than node b had" in said

"""The longest readings, through a relay, deep sleep and an outage, to the store and Home Assistant."""

import json
from contextlib import closing

import wsn3d
from node_firmware import records
from sink_controller.service.store_reader import StoreReader

NAMES = [f"soil_{number}" for number in range(records.MAX_VALUES)]
SCENARIO = {
    "nodes": {"positions": {"a": (80, 0), "b": (160, 0), "c": (240, 0)}, "battery_mah": 3000},
    "sinks": [{"id": "east", "x": 0, "y": 0}],
    "energy": {"profile": "esp32-c3"},
    "plan": {"k": "all", "round_s": 900, "sync_rounds": 4},
    "emulator": {"loss": 0.1},
    "broker": {"home_assistant": True},
    "sensors": [{"name": name, "pin": 3, "calibration": [[2400, 0], [1100, 100]]} for name in NAMES],
    # Longer than a relay's queue, so the readings must come from the logs.
    "faults": [{"kind": "cut-link", "node": "a", "peer": "east", "round": 3, "rounds": 6}],
}


def test_the_longest_readings_all_arrive_after_an_outage(tmp_path):
    with wsn3d.Network(SCENARIO, out=tmp_path) as net:
        net.run(24)
        assert {node.restart_cause for node in net.controller.fleet.nodes.values()} == {"power-on"}
    with closing(StoreReader.read(tmp_path)) as store:
        assert len(store.fact("announced")) == 3 * (len(NAMES) + 1)
        stored, on_time = store.reading_counts(22)
        assert stored == 3 * 22 > on_time
        assert {node: list(values) for node, values in store.sensor_values_in(5).items()} == dict.fromkeys("abc", NAMES)
        (raw,) = store.database.execute("SELECT raw FROM raw_readings WHERE round = 5 AND node = 'c'").fetchone()
        assert list(json.loads(raw)) == NAMES

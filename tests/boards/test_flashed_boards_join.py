import json

import pytest

from emulator.fleet import Fleet
from node_firmware.frames import Key, address_of
from sink_controller.bridge.gateway_protocol import GatewayProtocol
from sink_controller.flashing.keys import network_key
from sink_controller.site.scenario import load_scenario

pytest.importorskip("mpremote")
pytest.importorskip("mpy_cross")

SCENARIO = """
nodes = {positions = {near = [60, 0], far = [120, 0]}, battery_mah = 2000}
sinks = [{id = "east", x = 0, y = 0}]
energy.profile = "esp32"
"""
START_MS = 1_800_000_000_000


def test_the_files_that_flash_wrote_boot_and_join(cli, desk_board, tmp_path):
    (path := tmp_path / "hill.toml").write_text(SCENARIO)
    files, shown = {}, ""
    for name, waiting in ("east", ["near", "far"]), ("near", ["far"]), ("far", []):
        board = desk_board()
        done = cli("flash", path, "--next", "--port", board.port, "--json")
        assert done.returncode == 0, done.stderr
        result = json.loads(done.stdout)
        assert ([each["id"] for each in result["flashed"]], result["without_board"]) == ([name], waiting)
        files[name], shown = board.files(), shown + done.stdout + done.stderr
    assert [name for name in files["far"] if name.endswith(".py")] == ["main.py"]
    key = network_key(tmp_path / "network")
    assert key.hex() not in shown + (tmp_path / "network/boards.json").read_text()

    levels = {}

    def take(batch):
        levels.update((report.node, report.level) for report in batch.reports)

    bridge = GatewayProtocol(load_scenario(path), "east", Key(key).fingerprint(), take)
    places = {"east": (0, 0), "near": (60, 0), "far": (120, 0)}
    with Fleet(files.get, places, range_m=100, runtime="micropython") as fleet:
        gateway = fleet["east"]
        gateway.on_serial = lambda data: gateway.serial_write(bridge.feed(data, START_MS + fleet.now_us // 1000))
        fleet.run_until(lambda: len(levels) == 2, timeout_s=3600)
    # With no controller to name them, a bridge knows nodes by their addresses.
    assert levels == {f"#{address_of(name).hex()}": level for name, level in (("near", 1), ("far", 2))}

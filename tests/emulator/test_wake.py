"""What a wake from deep sleep costs on a named chip, for today's firmware and for the first release's."""

import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import littlefs
import pytest

from emulator.board.timed_flash import STAT, TimedFlash, import_lookups, vain_lookups
from sink_controller.flashing.compiling import compiled
from sink_controller.flashing.provision import board_files
from sink_controller.site.scenario import scenario_from

READY = "import time\n{imports}\nNode(Settings())\nprint(time.ticks_ms())\n"


@cache
def firmware(which):
    """Its files as `flash` writes them, with a main.py that stops where a node is ready to sense."""
    files = board_files(scenario_from({"nodes": {"count": 1}, "energy": {"profile": "esp32"}}), "a", bytes(32), 100)
    if which == "today":
        return files | {"main.py": READY.format(imports="from wsn3d_node import Node, Settings").encode()}
    with zipfile.ZipFile(Path(__file__).parents[1] / "release/v1/firmware.zip") as archive:
        old = {name[:-2] + "mpy": compiled(name, archive.read(name)) for name in archive.namelist() if "/" in name}
    imports = "from node_firmware.main import Settings\nfrom node_firmware.node import Node"
    return old | {"settings.json": files["settings.json"], "main.py": READY.format(imports=imports).encode()}


def wake(fleet, which, **options):
    board = (boards := fleet(firmware(which), {"a": (0, 0)}, **options))["a"]
    boards.run(10)
    return int(board.console), board.flash.reads


@pytest.mark.parametrize(
    ("chip", "least_ms", "most_ms"), [("esp32", 900, 1400), ("esp32-c3", 450, 700), ("esp32-s3", 450, 700)]
)
def test_a_wake_takes_under_half_of_the_first_releases(fleet, chip, least_ms, most_ms):
    (old_ms, _), (new_ms, _) = wake(fleet, "release", chip=chip), wake(fleet, "today", chip=chip)
    assert least_ms < old_ms < most_ms
    assert 120 < new_ms < old_ms / 2


@pytest.mark.parametrize("which", ["release", "today"])
def test_both_runtimes_read_and_wait_alike(fleet, tool, which):
    tool("micropython")
    assert wake(fleet, which, chip="esp32", runtime="micropython") == wake(fleet, which, chip="esp32")


class CountingDevice(littlefs.context.UserContext):
    reads = 0

    def read(self, *arguments):
        self.reads += 1
        return super().read(*arguments)


def real_littlefs(files, flashings):
    """With MicroPython's settings. `flash` writes each file under a draft name; 0 `flashings` is a plain copy."""
    device = CountingDevice(512 * 4096)
    sizes = {"block_size": 4096, "block_count": 512, "read_size": 32, "prog_size": 32, "cache_size": 128}
    system = littlefs.LittleFS(device, lookahead_size=32, block_cycles=100, **sizes)
    with system.open("boot.py", "wb") as file:
        file.write(bytes(139))
    for path, content in [*files.items()] * max(flashings, 1):
        if path.startswith("lib/") and path[4:] in (system.listdir("lib") if "lib" in system.listdir() else ()):
            system.remove("lib", recursive=True)  # as `flash` does
        if "/" in path:
            system.makedirs(path.rpartition("/")[0], exist_ok=True)
        draft = "lib/draft" if path.startswith("lib/") else "draft"  # The first release made every draft in the root.
        with system.open(draft if flashings else path, "wb") as file:
            file.write(content)
        if flashings:
            system.rename(draft, path)
    system.unmount()
    return system, device


def reads_on_littlefs(fleet, monkeypatch, which, flashings):
    """The emulator's count for a wake, and a real littlefs's for the same lookups."""
    lookups, look_up, load = [], TimedFlash.owe_lookup, TimedFlash.owe_import
    miss = TimedFlash.owe_vain_import
    with monkeypatch.context() as patch:
        patch.setattr(
            TimedFlash, "owe_vain_import", lambda *given: (lookups.extend(vain_lookups(given[1])), miss(*given))
        )
        patch.setattr(TimedFlash, "owe_lookup", lambda *given: (lookups.append(given[1:]), look_up(*given)))
        patch.setattr(TimedFlash, "owe_import", lambda *given: (lookups.extend(import_lookups(given[1])), load(*given)))
        _, counted = wake(fleet, which, chip="esp32")
    system, device = real_littlefs(firmware(which), flashings)
    device.reads = 0
    system.mount()
    for path, kind in lookups:
        with suppress(littlefs.LittleFSError):
            if kind == STAT:
                system.stat(path)
                continue
            file = littlefs.lfs.file_open(system.fs, path, "r")
            while littlefs.lfs.file_read(system.fs, file, 24):  # as MicroPython's importer reads
                pass
            littlefs.lfs.file_close(system.fs, file)
    return counted, device.reads


def test_the_count_of_flash_reads_is_within_what_a_real_littlefs_needs(fleet, monkeypatch):
    # That depends on the board's past, since each file written lengthens a log until littlefs compacts it.
    old = [reads_on_littlefs(fleet, monkeypatch, "release", flashings) for flashings in (0, 1)]
    new = [reads_on_littlefs(fleet, monkeypatch, "today", flashings) for flashings in range(1, 7)]
    for counted, real in (zip(*counts, strict=True) for counts in (old, new)):
        assert min(real) < counted[0] < max(real)
    assert old[0][0] == pytest.approx(7400, rel=0.15)
    assert max(real for _, real in new) < 1150

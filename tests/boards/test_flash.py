import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from sink_controller import serial_port
from sink_controller.errors import InputError
from sink_controller.flashing import flash as flashing
from sink_controller.flashing import interrupt
from sink_controller.flashing.board_records import boards_in_use, read_records
from sink_controller.flashing.bundles import next_number
from sink_controller.flashing.compiling import compiled
from sink_controller.flashing.flash import Flashing, flash
from sink_controller.flashing.image import read_image
from sink_controller.flashing.keys import board_key, network_key, update_key
from sink_controller.serial_port import SerialPort
from sink_controller.site.chips import chip_named
from sink_controller.site.scenario import load_scenario
from wsn3d.cli.commands.flash import command
from wsn3d.emulated.pty_port import PtyPort

pytest.importorskip("mpremote")
pytest.importorskip("mpy_cross")

LOADER = "lib/wsn3d_loader.mpy"
SCENARIO = """
nodes.positions = {a = [30, 0], b = [60, 0]}
sinks = [{id = "east", x = 0, y = 0}]
sensors = [{name = "soil", pin = 34}]
"""


@pytest.fixture
def scenario_path(tmp_path):
    (path := tmp_path / "hill.toml").write_text(SCENARIO)
    return path


@pytest.fixture
def said():
    return []


@pytest.fixture
def firmware(monkeypatch):
    """Three small files in place of the firmware, for speed. The tests of the command flash the real one."""
    files = {f"wsn3d_{name}.mpy": compiled("small.py", f"NAME = {name!r}".encode()) for name in ("first", "second")}
    files["main.py"] = b"import wsn3d_first"
    monkeypatch.setattr("sink_controller.flashing.provision.installed_files", lambda role: files)
    return files


@pytest.fixture
def job(scenario_path, tmp_path, said, firmware):
    return Flashing(load_scenario(scenario_path), tmp_path / "network", said.append, wait_s=30)


def identity(board):
    settings = json.loads(board.files()["settings.json"])
    return settings["id"], bytes.fromhex(settings["key"])


def test_a_board_gets_bytecode_an_identity_and_a_record(job, desk_board):
    board = desk_board()
    record = flash(job, board.port, "a", 5.0)
    assert set(board.files()) == {"main.py", "settings.json", "wsn3d_first.mpy", "wsn3d_second.mpy", LOADER}
    assert identity(board) == ("a", network_key(job.out, create=False))
    assert (record.mac, record.chip, record.role, record.micropython) == (
        "24:6f:28:00:00:01",
        "ESP32",
        "node",
        "1.29.0",
    )
    assert read_records(job.out) == [record]
    assert board.log.read_text().splitlines() == ["watchdog 3600000", "memory b''"]
    assert board.rebooted.wait(5)


@pytest.mark.parametrize("cut_at", [b"first.mpy", b"settings.json", b"main.py"])
def test_a_flash_that_is_cut_short_leaves_no_main_and_can_be_run_again(job, desk_board, cut_at, firmware):
    board = desk_board()
    flash(job, board.port, "a", 5.0)
    firmware["wsn3d_first.mpy"] = compiled("small.py", b"NAME = 'newer'")

    def pull_the_cable(data):
        if b"os.rename" in data and cut_at in data:
            board.line.unplug()
            return b""
        return data

    board.tamper = pull_the_cable
    with pytest.raises(InputError, match=r"lost contact.*run this again"):
        flash(job, board.port, "a", 6.0)
    assert "main.py" not in board.files()
    assert identity(board)[0] == "a"
    board.tamper = lambda data: data
    board.replug()
    flash(job, board.port, "a", 6.0)
    files = board.files()
    assert b"newer" in files["wsn3d_first.mpy"]
    assert "main.py" in files
    assert "wsn3d.part" not in files
    assert len(read_records(job.out)) == 1


@pytest.mark.parametrize("times", [1, 99])
def test_bytes_that_change_on_the_way_are_noticed(job, desk_board, times):
    board, chances = desk_board(), iter(range(times))
    board.tamper = lambda data: (
        data.replace(b"second", b"sekond")
        if data.startswith(b"w(") and b"second" in data and next(chances, -1) >= 0
        else data
    )
    if times == 1:
        flash(job, board.port, "a", 5.0)
        assert next(chances, None) is None
    else:
        with pytest.raises(InputError, match=r"second\.mpy arrives damaged"):
            flash(job, board.port, "a", 5.0)
        assert ("main.py" in board.files(), read_records(job.out)) == (False, [])
    assert b"sekond" not in board.files().get("wsn3d_second.mpy", b"")


def test_a_board_that_reboots_while_it_takes_the_key_does_not_show_it(job, desk_board, capsys, monkeypatch):
    monkeypatch.setattr("sink_controller.flashing.repl._TIMEOUT_S", 0.5)
    board = desk_board()
    job.out.mkdir()
    key = network_key(job.out, create=True).hex()

    def echo_and_vanish(data):
        if key[:8].encode() in data or key[-8:].encode() in data:
            board.line.write(b"\x04" + data + b"\x04Traceback\r\nSyntaxError: " + data + b"\x04")
            return b""
        return data

    board.tamper = echo_and_vanish
    with pytest.raises(InputError) as caught:
        flash(job, board.port, "a", 5.0)
    shown = str(caught.value) + "".join(capsys.readouterr())
    assert key[:8] not in shown
    assert key[-8:] not in shown


def test_a_sleeping_board_is_reset_and_caught(job, desk_board):
    board = desk_board(sleeper=True)
    flash(job, board.port, "a", 5.0)
    assert identity(board)[0] == "a"


def test_a_sleeping_board_without_reset_lines_is_caught_when_its_button_is_pressed(job, desk_board, monkeypatch):
    monkeypatch.setattr(interrupt, "_PATIENCE_S", 0.3)
    board = desk_board(sleeper=True, wired=False)
    with pytest.raises(InputError, match=r"If the board is asleep.*RESET"):
        flash(replace(job, wait_s=0.2), board.port, "a", 5.0)
    flash(replace(job, say=lambda text: "press its RESET" in text and board.press_reset()), board.port, "a", 5.0)
    assert identity(board)[0] == "a"


def test_a_board_whose_port_exists_only_while_it_is_awake_is_found(job, desk_board, monkeypatch):
    board = desk_board(sleeper=True, plugged=False)
    monkeypatch.setattr(interrupt, "usb_ports", lambda: {board.port: "USB JTAG"} if board.line.plugged else {})
    flash(replace(job, say=lambda text: "Waiting for a board" in text and board.line.plug()), None, "a", 5.0)
    assert identity(board)[0] == "a"


def test_with_two_ports_none_is_guessed(job, monkeypatch):
    for module in interrupt, serial_port:
        monkeypatch.setattr(module, "usb_ports", lambda: {"COM3": "CP2102", "COM4": "a modem"})
    with pytest.raises(InputError, match=r"COM3 \(CP2102\), COM4 \(a modem\)\. Choose with --port"):
        flash(job, None, "a", 5.0)


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (b"", r"no MicroPython answered.*--image"),
        (b"invalid header: 0xffffffff\r\n", r"is blank: it has no MicroPython.*--image"),
        (b"rst:0x1 (POWERON_RESET),boot:0x3\r\nwaiting for download\r\n", r"in its boot loader.*RESET"),
        (b"Hello from Arduino\r\n", r"a program that is not MicroPython.*--image"),
    ],
)
def test_a_board_without_micropython_gives_its_cause(job, tmp_path, monkeypatch, noise, message):
    line = PtyPort(tmp_path / "port")
    monkeypatch.setattr(interrupt, "reset_board", lambda port: line.write(noise))
    with pytest.raises(InputError, match=message):
        flash(replace(job, wait_s=0.2), str(line.link_path), "a", 5.0)
    line.close()
    assert not job.out.exists()


@pytest.mark.parametrize(
    ("traits", "message"),
    [
        ({"version": (1, 18, 0), "mpy": 5}, r"1\.18\.0, which is too old to load the firmware's \.mpy.*--image"),
        ({"version": (2, 0, 0), "mpy": 7}, r"2\.0\.0, which is too new"),
        ({"version": (1, 22, 2)}, r"1\.22\.2, which is too old: the firmware needs 1\.23\..*--image"),
        ({"espnow": False}, r"1\.29\.0 without the espnow module.*--image"),
        ({"platform": "rp2", "machine": "Raspberry Pi Pico with RP2040"}, "needs an ESP32"),
        ({"machine": "ESP32C3 module with ESP32-C3"}, r'sensor "soil" is 34.*ESP32-C3\. Use one of 0, 1, 2, 3, 4\.'),
    ],
)
def test_a_board_that_could_not_run_the_node_is_left_untouched(job, desk_board, traits, message):
    board = desk_board(**traits)
    (board.root / "main.py").write_text("print('mine')")
    with pytest.raises(InputError, match=message):
        flash(job, board.port, "a", 5.0)
    assert board.files() == {"main.py": b"print('mine')"}
    assert not job.out.exists()


@pytest.mark.parametrize(
    ("machine", "chip"),
    [
        ("Generic ESP32 module with SPIRAM with ESP32", "ESP32"),
        ("ESP32C3 module with ESP32C3", "ESP32-C3"),
        ("Generic ESP32S3 module with ESP32-S3", "ESP32-S3"),
        ("esp32s3", "ESP32-S3"),
        ("linux [GCC 15.3.0] version", None),
    ],
)
def test_the_chip_is_read_from_either_spelling(machine, chip):
    assert chip_named(machine) == chip


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["board.battery_pin=35", "board.battery_divider=1"], r"puts 4200 mV on the pin.*1\.8 or more"),
        (["radio.channel=13"], r"radio\.channel is 13.*from 1 to 11\.$"),
        (["energy.profile=esp32-c3"], r"(?s)is 34, which cannot read a voltage.*taken from energy\.profile"),
        (["energy.profile=esp32", "sensors.pin=12"], "is 12, which is a strapping pin"),
        (["energy.profile=esp32", "sensors.power_pin=6", "board.led_pin=1"], "(?s)serial console.*flash memory"),
    ],
)
def test_what_cannot_work_is_refused_before_the_port_is_opened(job, scenario_path, overrides, message):
    with pytest.raises(InputError, match=message):
        flash(replace(job, scenario=load_scenario(scenario_path, overrides)), "unused", "a", 5.0)


@pytest.mark.parametrize(
    ("overrides", "board_id", "oldest"),
    [
        ([], "a", 23),
        (["board.battery_pin=35"], "a", 23),
        (["radio.long_range=true"], "east", 27),
    ],
)
def test_the_oldest_micropython_follows_from_what_the_board_uses(
    job, desk_board, scenario_path, overrides, board_id, oldest
):
    job, battery_j = replace(job, scenario=load_scenario(scenario_path, overrides)), 5.0 if board_id == "a" else None
    with pytest.raises(InputError, match=rf"too old: .* needs 1\.{oldest}\."):
        flash(job, desk_board(version=(1, oldest - 1, 1)).port, board_id, battery_j)
    assert flash(job, desk_board(version=(1, oldest, 0)).port, board_id, battery_j).micropython == f"1.{oldest}.0"


@pytest.mark.parametrize(("profile", "warns"), [("esp32", True), ("esp32-c3", False), ("paper", False)])
def test_a_board_of_another_chip_is_flashed_with_a_warning(job, desk_board, scenario_path, said, profile, warns):
    scenario = load_scenario(scenario_path, [f"energy.profile={profile}", "sensors.pin=4"])
    record = flash(replace(job, scenario=scenario), desk_board(machine="ESP32C3 module with ESP32-C3").port, "a", 5.0)
    assert record.chip == "ESP32-C3"
    assert sum("is an ESP32-C3, and the scenario is for the ESP32." in text for text in said) == warns


def test_a_board_of_another_network_is_taken_only_by_force(job, desk_board, tmp_path):
    board, other = desk_board(), replace(job, out=tmp_path / "other")
    flash(job, board.port, "a", 5.0)
    before = board.files()
    with pytest.raises(InputError, match=r"'a' of another network.*has no key yet.*--out.*--force"):
        flash(other, board.port, "a", 5.0)
    assert not other.out.exists()
    flash(other, desk_board().port, "b", 5.0)
    with pytest.raises(InputError, match=r"another network.*has a different one"):
        flash(other, board.port, "a", 5.0)
    assert board.files() == before
    flash(replace(other, force=True), board.port, "a", 5.0)
    assert identity(board) == ("a", network_key(other.out, create=False))


def test_a_board_of_another_node_is_taken_only_by_force(job, desk_board, said):
    board = desk_board()
    flash(job, board.port, "a", 5.0)
    with pytest.raises(InputError, match=r"already 'a' of this network.*--force"):
        flash(job, board.port, "b", 5.0)
    assert identity(board)[0] == "a"
    flash(replace(job, force=True), board.port, "b", 5.0)
    assert (identity(board)[0], list(boards_in_use(job.out))) == ("b", ["b"])
    assert "warning: 'a' has no board now." in said


def test_a_replaced_board_keeps_its_record(job, desk_board, said):
    old, new = (flash(job, desk_board().port, "a", 5.0) for _ in range(2))
    assert [(each.mac, each.replaced) for each in read_records(job.out)] == [(old.mac, new.flashed), (new.mac, None)]
    assert f"replaces {old.mac}" in said[-1]


def test_a_board_holds_its_own_update_key_and_flashing_undoes_every_update(job, desk_board):
    board = desk_board()
    flash(job, board.port, "a", 5.0)
    flashed = set(board.files())
    for path in ("wsn3d-a/main.py", "wsn3d-update/accepted", "lib/wsn3d_stale.mpy"):
        (board.root / path).parent.mkdir(exist_ok=True)
        (board.root / path).write_text("left by an update")
    began = next_number()
    flash(job, board.port, "a", 5.0)
    settings = json.loads(board.files()["settings.json"])
    assert set(board.files()) == flashed
    assert settings["update_key"] == board_key(update_key(job.out), "a").hex() != update_key(job.out).hex()
    assert settings["update"] >= began
    (job.out / "update.key").unlink()
    with pytest.raises(InputError, match=r"update\.key does not exist"):
        flash(job, board.port, "a", 5.0)


def test_a_folder_that_lost_its_key_gets_no_new_one(job, desk_board):
    flash(job, desk_board().port, "a", 5.0)
    (job.out / flashing.KEY_FILE).unlink()
    with pytest.raises(InputError, match="key"):
        flash(job, (board := desk_board()).port, "b", 5.0)
    assert board.files() == {}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"v": 2}', "Upgrade"),
        ('{"v": 1, "boards": [{', "damaged"),
        ('{"v": 1, "boards": [{}]}', r"boards\.0\.id: Field required"),
        ("[]", "damaged"),
        ("", "damaged"),
    ],
)
def test_records_that_cannot_be_read_are_not_overwritten(job, text, message):
    job.out.mkdir()
    (job.out / "boards.json").write_text(text)
    with pytest.raises(InputError, match=message):
        flash(job, "unused", "a", 5.0)
    assert (job.out / "boards.json").read_text() == text


def test_the_users_program_is_kept_and_an_old_firmware_is_not(job, desk_board):
    board = desk_board()
    mine = {"main.py": b"blink()", "main.py.old1": b"older", "boot.py": b"join_wifi()", "settings.json": b"{}"}
    (board.root / "node_firmware").mkdir()
    stale = dict.fromkeys(("node_firmware/main.mpy", "wsn3d_gateway.mpy"), b"stale")
    for name, content in (mine | stale | {"data.csv": b"1,2"}).items():
        (board.root / name).write_bytes(content)
    flash(job, board.port, "a", 5.0)
    files = board.files()
    kept = ["main.py.old2", "main.py.old1", "boot.py.old1", "settings.json.old1", "data.csv"]
    assert [files[name] for name in kept] == [*mine.values(), b"1,2"]
    assert not {"boot.py", *stale} & set(files)
    assert not (board.root / "node_firmware").exists()


def test_a_driver_that_micropython_cannot_compile_is_refused_on_the_desk(job, scenario_path):
    scenario_path.with_name("rain.py").write_text("def read(pin):\n    match pin:\n        case 1: return 2\n")
    scenario = load_scenario(scenario_path, ['sensors=[{name = "rain", driver = "rain.py"}]'])
    with pytest.raises(InputError, match=r"cannot compile driver_rain\.py.*line 2"):
        flash(replace(job, scenario=scenario), "unused", "a", 5.0)


def test_an_image_goes_on_a_blank_board_but_not_on_another_nodes(job, desk_board, image_file, monkeypatch):
    board, written = desk_board(sleeper=True, wired=False), []

    def write_image(image, port):
        written.append(image.chip)
        board.sleeper = False
        board.press_reset()

    monkeypatch.setattr(flashing, "write_image", write_image)
    job = replace(job, image=read_image(image_file("esp32")), wait_s=1)
    flash(job, board.port, "a", 5.0)
    with pytest.raises(InputError, match="already 'a'"):
        flash(replace(job, wait_s=5), board.port, "b", 5.0)
    with pytest.raises(InputError, match="is 34, which cannot"):
        flash(replace(job, image=read_image(image_file("esp32s3"))), board.port, "a", 5.0)
    assert (written, identity(board)[0]) == (["esp32"], "a")


def test_on_a_terminal_next_walks_through_the_box(scenario_path, desk_board, tmp_path):
    port, boards = tmp_path / "usb", [desk_board(), desk_board()]
    keyboard, terminal = os.openpty()
    arguments = [sys.executable, "-m", "wsn3d", "flash", scenario_path, "--next", "--port", port]
    with subprocess.Popen(arguments, stdin=terminal, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as walk:
        # The first board is left in by mistake for the second id.
        for board, prompt in (boards[0], "'east' (3 to go)"), (boards[0], "'a'"), (boards[1], "'a'"), (None, "'b'"):
            assert prompt in next(line for line in walk.stderr if line.startswith("Plug in"))
            port.unlink(missing_ok=True)
            if board:
                port.symlink_to(board.port)
            os.write(keyboard, b"\n" if board else b"q\n")
        assert "Still without a board: b." in walk.stdout.read()
    os.close(keyboard)
    os.close(terminal)
    assert (walk.returncode, [identity(board)[0] for board in boards]) == (0, ["east", "a"])


def test_a_busy_port_exits_2_with_its_cure(cli, scenario_path, tmp_path):
    line = PtyPort(tmp_path / "port")
    bridge = SerialPort(str(line.link_path))
    done = cli("flash", scenario_path, "--node", "a", "--port", line.link_path)
    bridge.close()
    line.close()
    assert (done.returncode, done.stdout) == (2, "")
    assert "usually a running `wsn3d bridge`" in done.stderr
    assert 'with energy.profile = "paper" a board never deep-sleeps' in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"node": "a"}, "nothing does not exist"),
        ({"node": "eats"}, "Did you mean east"),
        ({"node": "a", "take_next": True}, "--node ID, or --next"),
        ({}, "--node ID, or --next"),
        ({"node": "a", "image": Path("absent.bin")}, r"absent\.bin.*micropython\.org"),
    ],
)
def test_mistakes_on_the_command_line_give_their_cure(scenario_path, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        command(scenario_path, port=str(tmp_path / "nothing"), **options)

"""The probe's serial work, on the real MicroPython. These boards have no radio, so the witness's lines are scripted."""

import json
import tomllib

import pytest
import typer

from node_firmware.probe.messages import LINE_MARK
from sink_controller.errors import InputError
from sink_controller.flashing.probe import session
from sink_controller.flashing.probe.own_files import KEPT, borrow, give_back
from sink_controller.flashing.probe.programs import SLEEPER_FILE, sleeper_files
from sink_controller.flashing.probe.session import Desk, run_trials, two_ports
from sink_controller.flashing.repl import Repl
from wsn3d.cli.commands.probe import command

pytest.importorskip("mpremote")

OWN = {"main.py": b"print('mine')", "boot.py": b"wifi()", "lib/driver.py": b"x = 1", "wsn3d_node.mpy": b"older"}
TRIALS = [
    {"trial": "about", "machine": "ESP32C3 module with ESP32C3", "cpu_hz": 160_000_000},
    {"trial": "work", "work_us": 177_600},
]


@pytest.fixture
def boards(desk_board):
    pair = desk_board(), desk_board()
    for board in pair:
        (board.root / "lib").mkdir()
        for name, content in OWN.items():
            (board.root / name).write_bytes(content)
    return pair


@pytest.fixture
def scripted(monkeypatch):
    """The witness prints TRIALS among other lines. Returns the arguments that its program was made with."""
    given = []
    lines = ["I (312) wifi: noise", LINE_MARK + '{"tri', *(LINE_MARK + json.dumps(each) for each in TRIALS)]
    program = "\n".join(f"print({line!r})" for line in [*lines, LINE_MARK + '{"trial": "end"}']).encode()
    monkeypatch.setattr(session, "witness_program", lambda *arguments: given.append(arguments) or program)
    return given


def is_as_found(board):
    return board.files() == OWN and not (board.root / KEPT).exists()


def test_the_command_reads_the_witness_and_leaves_both_boards_as_found(boards, scripted, capsys):
    sleeper, witness = boards
    with pytest.raises(typer.Exit) as stop:  # The script has no sleeps, so no assumption was shown.
        command([sleeper.port, witness.port], minutes=30)
    assert stop.value.exit_code == 1
    printed = tomllib.loads(capsys.readouterr().out)
    assert (printed["board"], printed["emulator"]) == ({"chip": "esp32-c3"}, {"cpu_scale": pytest.approx(2, rel=0.1)})
    assert scripted == [(sleeper.traits["mac"], 103)]
    assert is_as_found(sleeper) and is_as_found(witness)
    assert witness.rebooted.wait(5)


def test_ctrl_c_brings_the_files_back(boards, scripted):
    sleeper, witness = boards

    def press_ctrl_c(_trial):
        assert sleeper.files() == sleeper_files() | {f"{KEPT}/{name}": content for name, content in OWN.items()}
        assert witness.files() == OWN
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_trials(Desk(print), (sleeper.port, witness.port), 10, press_ctrl_c)
    assert is_as_found(sleeper)


def test_the_real_witness_compiles_and_its_failure_is_told(boards):
    sleeper, witness = boards
    with pytest.raises(
        InputError, match=r"stopped on the board on .*board1.*no module named 'network'.*run this again"
    ):
        run_trials(Desk(print), (sleeper.port, witness.port), 10, print)
    assert is_as_found(sleeper)


def test_after_a_pulled_cable_restore_brings_the_files_back(boards, scripted, monkeypatch, capsys):
    sleeper, witness = boards
    monkeypatch.setattr(session, "SLEEP_MS", 0)
    link, said = sleeper.line.link_path, []
    away = link.with_name("away")
    desk = Desk(said.append)

    def pull(trial):
        if trial == TRIALS[0]:
            link.rename(away)
            vars(desk)["wait_s"] = 0.2

    assert run_trials(desk, (sleeper.port, witness.port), 10, pull) == TRIALS
    assert said[-1].endswith(f"wsn3d probe --restore --port {sleeper.port}")
    away.rename(link)
    command([sleeper.port], only_restore=True, as_json=True)
    assert json.loads(capsys.readouterr().out)["restored"] == [sleeper.port]
    assert is_as_found(sleeper)


def test_no_file_is_lost_wherever_the_work_is_cut_short(boards, monkeypatch):
    sleeper, _ = boards
    small = {name: content[:20] for name, content in sleeper_files().items()}
    monkeypatch.setattr("sink_controller.flashing.probe.own_files.sleeper_files", lambda: small)
    # A flashed node has a file that the probe brings too.
    (sleeper.root / "wsn3d_node.mpy").write_bytes(small["wsn3d_node.mpy"])
    own, changes_left = sleeper.files(), [0]

    def counted(change):
        def call(*arguments):
            changes_left[0] -= 1
            if changes_left[0] == 0:
                raise KeyboardInterrupt
            change(*arguments)

        return call

    for name in "rename", "remove", "remove_folder":
        monkeypatch.setattr(Repl, name, counted(getattr(Repl, name)))
    with Desk(print).repl(sleeper.port) as repl:
        for cut in range(1, 100):
            changes_left[0] = cut
            try:
                borrow(repl)
                give_back(repl, "port")
                break
            except KeyboardInterrupt:
                assert give_back(repl, "port")
            assert sleeper.files() == own, cut
        assert 15 < cut < 99

        # A file that the user wrote in between is not overwritten either.
        changes_left[0] = 0
        borrow(repl)
        (sleeper.root / "main.py").write_bytes(b"newer")
        with pytest.raises(InputError, match=r"has main.py both in its root and in the folder wsn3d.kept.*Remove one"):
            give_back(repl, "port")
    assert (sleeper.files()["main.py"], sleeper.files()[f"{KEPT}/main.py"]) == (b"newer", OWN["main.py"])
    assert SLEEPER_FILE not in sleeper.files()


@pytest.mark.parametrize(
    ("traits", "message"), [({"espnow": False}, "with the espnow module"), ({"mpy": 5}, "cannot load.*--image FILE")]
)
def test_an_unfit_board_is_refused_before_any_change(desk_board, traits, message):
    sleeper, witness = desk_board(**traits), desk_board()
    with pytest.raises(InputError, match=message):
        run_trials(Desk(print), (sleeper.port, witness.port), 10, print)
    assert not list(sleeper.root.iterdir())


def test_it_takes_two_ports_or_the_only_two(monkeypatch):
    ports = {"first": "", "second": ""}
    monkeypatch.setattr(session, "usb_ports", lambda: ports)
    assert two_ports([]) == ("first", "second")
    assert two_ports(["b", "a"]) == ("b", "a")
    ports["third"] = ""
    for named in [], ["a"], ["a", "./a"]:
        with pytest.raises(InputError, match=r"needs two boards.*give --port twice"):
            two_ports(named)

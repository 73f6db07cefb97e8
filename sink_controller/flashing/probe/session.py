"""Run the probe on two boards on USB.

Only the witness's port is open during the trials, since a chip's own USB port vanishes while it sleeps.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os.path import realpath

from node_firmware.probe.messages import SLEEP_MS
from sink_controller.errors import InputError, require

from ...serial_port import ports_here, usb_ports
from ..compiling import mpy_version
from ..interrupt import INSTALL, find_port, interrupt_board
from ..repl import Facts, Repl, raw_repl
from .own_files import KEPT, borrow, give_back
from .programs import sleeper_files, witness_program
from .trials import Trial, parse_line

_SILENCE_S = 90  # The witness gives up on the sleeper, and says so, well before this.


@dataclass(frozen=True)
class Desk:
    say: Callable[[str], None]
    wait_s: float = 15.0

    @contextmanager
    def repl(self, port: str, more_s: float = 0) -> Iterator[Repl]:
        require("mpremote", "flash", "The probe")
        with raw_repl(interrupt_board(port, self.wait_s + more_s, self.say)) as repl:
            yield repl


def two_ports(named: Sequence[str]) -> tuple[str, str]:
    """The sleeper's port and the witness's."""
    ports = list(named or usb_ports())
    if len(ports) != 2 or realpath(ports[0]) == realpath(ports[1]):
        raise InputError(
            f"the probe needs two boards. {ports_here()} Plug in just those two, or give --port twice: first the "
            "board to measure, then the one that times it. A sleeping board may have no port: press its RESET button."
        )
    return ports[0], ports[1]


def run_trials(desk: Desk, ports: tuple[str, str], sleeps: int, on_trial: Callable[[Trial], None]) -> list[Trial]:
    sleeper_port, witness_port = (find_port(port, desk.wait_s, desk.say) for port in ports)
    is_borrowed = False
    try:
        with desk.repl(witness_port) as witness:
            _prepare(desk, witness, witness_port)
            with desk.repl(sleeper_port) as sleeper:
                facts = _prepare(desk, sleeper, sleeper_port)
                desk.say(f"Moving the files of the board on {sleeper_port} to its folder {KEPT}, until the end.")
                is_borrowed = True
                borrow(sleeper)
            desk.say(f"Measuring that board against the one on {witness_port}. Ctrl-C stops it.")
            program = witness_program(bytes.fromhex((facts.mac or "").replace(":", "")), sleeps)
            return _follow(witness, witness_port, program, on_trial)
    finally:
        if is_borrowed:
            _return_sleeper(desk, sleeper_port)


def restore(desk: Desk, port: str) -> bool:
    """After a probe that could not finish. Returns whether the board needed it."""
    with desk.repl(find_port(port, desk.wait_s, desk.say)) as repl:
        return give_back(repl, port)


def _prepare(desk: Desk, repl: Repl, port: str) -> Facts:
    facts = repl.facts()
    if facts.platform != "esp32" or not facts.has_espnow:
        raise InputError(
            f"the board on {port} has MicroPython {facts.micropython} for {facts.platform!r}, and the probe needs an "
            "ESP32's, with the espnow module. Check --port."
        )
    if facts.mpy_version != mpy_version(sleeper_files()):
        raise InputError(
            f"the board on {port} has MicroPython {facts.micropython}, which cannot load the firmware's .mpy files. "
            f"Release 1.29 can. {INSTALL}"
        )
    if give_back(repl, port):
        desk.say(f"An earlier probe was cut short. The board on {port} has its own files back.")
    return facts


def _follow(witness: Repl, port: str, program: bytes, on_trial: Callable[[Trial], None]) -> list[Trial]:
    trials: list[Trial] = []
    last_line = ""
    for line in witness.lines_of(program, _SILENCE_S):
        if (trial := parse_line(line)) is None:
            last_line = line or last_line
        elif trial["trial"] == "end":
            return trials
        else:
            trials.append(trial)
            on_trial(trial)
    raise InputError(
        f"the probe's program stopped on the board on {port}{f' ({last_line[:100]!r})' if last_line else ''}. "
        "Check its cable and run this again; if it stops again, try the two --port options the other way round."
    )


def _return_sleeper(desk: Desk, port: str) -> None:
    """Trouble here is only said, so that it hides neither the results nor an earlier error."""
    desk.say(f"Giving the board on {port} its files back.")
    cure = f"Its own files are safe in its folder {KEPT}. To put them back: wsn3d probe --restore --port {port}"
    try:
        # It may have just begun a sleep.
        with desk.repl(port, more_s=SLEEP_MS / 1000) as repl:
            give_back(repl, port)
    except InputError as error:
        desk.say(f"warning: {error}\nwarning: the board on {port} still holds the probe. {cure}")
    except KeyboardInterrupt:
        desk.say(f"warning: the board on {port} may still hold the probe. {cure}")
        raise

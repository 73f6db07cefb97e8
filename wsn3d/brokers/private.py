"""A broker of our own on loopback, for as long as a run needs it."""

import logging
import os
import shlex
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from sink_controller.errors import InputError
from sink_controller.messaging.broker_settings import BrokerSettings

KIND_VARIABLE = "WSN3D_BROKER"
KINDS = ("mosquitto", "embedded")
_START_S = 60
_STOP_S = 10

log = logging.getLogger(__name__)


class PrivateBroker(NamedTuple):
    url: str
    kind: str


def find_mosquitto() -> str | None:
    """Packages put it in sbin, which is seldom on a user's PATH; so look beside each bin too."""
    path = os.get_exec_path()
    prefixes = [Path(folder).parent for folder in path if folder]
    prefixes += [
        Path(prefix) for prefix in (os.environ.get("CONDA_PREFIX"), sys.prefix, "/usr", "/usr/local") if prefix
    ]
    return shutil.which("mosquitto", path=os.pathsep.join([*path, *(str(prefix / "sbin") for prefix in prefixes)]))


@contextmanager
def private_broker(kind: str | None = None, port: int = 0) -> Iterator[PrivateBroker]:
    """Mosquitto if it is installed and starts, else amqtt; `kind` or WSN3D_BROKER insists on one. Port 0 is any."""
    kind = kind or os.environ.get(KIND_VARIABLE) or None
    if kind not in (*KINDS, None):
        raise InputError(f"{KIND_VARIABLE} is {kind!r}. Set it to mosquitto or embedded, or leave it unset.")
    program = None if kind == "embedded" else find_mosquitto()
    if kind == "mosquitto" and not program:
        raise InputError(f"Mosquitto is not installed. Install it, or set {KIND_VARIABLE}=embedded.")
    with ExitStack() as stack:
        broker = None
        if program:
            try:
                broker = stack.enter_context(_serving("mosquitto", port, program))
            except InputError as error:
                if kind:
                    raise
                log.warning("%s Using the embedded broker instead.", error)
        yield broker or stack.enter_context(_serving("embedded", port))


def listen_command(broker: BrokerSettings | str, topic: str = "wsn3d/#") -> str:
    """The shell command that shows a broker's messages as they pass. It never holds the password."""
    settings = BrokerSettings(broker) if isinstance(broker, str) else broker
    host, port, tls = settings.address
    words = ["mosquitto_sub", "-h", host, "-p", str(port), "-v", "-t", topic]
    if tls:
        words += ["--cafile", str(settings.ca_file)] if settings.ca_file else ["--tls-use-os-certs"]
    if settings.user:
        words += ["-u", settings.user]
    return shlex.join(words) + (
        "  # with the line '-P PASSWORD' in ~/.config/mosquitto_sub" if settings.password else ""
    )


@contextmanager
def _serving(kind: str, port: int, *arguments: str) -> Iterator[PrivateBroker]:
    """Each server script prints its port, or why it failed, and serves until its stdin has a byte or is closed.

    The kernel closes that pipe however we die, so not even SIGKILL leaves a broker behind.
    """
    script = Path(__file__).with_name(f"{kind}.py")
    process = subprocess.Popen(
        [sys.executable, "-P", str(script), str(port), *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        bufsize=0,
        # Out of the reach of Ctrl-C, so that our clients can still say goodbye.
        start_new_session=True,
    )
    assert process.stdin and process.stdout
    with process:
        watchdog = threading.Timer(_START_S, process.stdin.close)
        try:
            watchdog.start()
            line = process.stdout.readline()
            watchdog.cancel()
            if not line.strip().isdigit():
                process.stdin.close()
                last = (line + process.stdout.read()).decode(errors="replace").strip().rpartition("\n")[2]
                raise InputError(
                    f"the private broker ({kind}) did not start: {last.rstrip('.') or 'it gave no reason'}. "
                    "You can name a broker of your own with --broker URL."
                )
            yield PrivateBroker(f"mqtt://127.0.0.1:{int(line)}", kind)
        finally:
            watchdog.cancel()
            # A byte as well, since a forked child of ours would hold the pipe open.
            with suppress(OSError, ValueError):
                process.stdin.write(b"\n")
            try:
                process.wait(_STOP_S)
            except subprocess.TimeoutExpired:
                process.kill()

"""Run Mosquitto on loopback until stdin speaks or closes. Arguments: the port (0 for any) and the program."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

# "user root" only keeps root from switching to an account that may not exist; for anyone else it does nothing.
# The stock queue of 1,000 messages drops bursts; this one still bounds what a stuck listener can cost.
CONFIGURATION = """\
listener {port} 127.0.0.1
allow_anonymous true
user root
persistence false
set_tcp_nodelay true
max_queued_messages 200000
connection_messages false
log_dest stderr
"""
# Another process may take a free port before Mosquitto does.
TRIES = 3


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def stop_with_parent(broker: "subprocess.Popen[str]") -> None:
    os.read(0, 1)
    broker.kill()


def serve(program: str, port: int) -> str | None:
    """Why it did not start, or None once it has served and stopped."""
    with tempfile.TemporaryDirectory(prefix="wsn3d-broker-") as folder:
        file = Path(folder, "mosquitto.conf")
        file.write_text(CONFIGURATION.format(port=port), encoding="utf-8")
        command = [program, "-c", str(file)]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as broker:
            assert broker.stderr
            last, started = "", False
            try:
                threading.Thread(target=stop_with_parent, args=(broker,), daemon=True).start()
                for last in broker.stderr:
                    if not started and last.rstrip().endswith(" running"):
                        started = True
                        print(port, flush=True)
            finally:
                broker.kill()
    return None if started else last.strip()


def main(port: int, program: str) -> str | None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    failure = None
    for _ in range(1 if port else TRIES):
        failure = serve(program, port or free_port())
        if failure is None or "in use" not in failure:
            break
    return failure


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), sys.argv[2]))

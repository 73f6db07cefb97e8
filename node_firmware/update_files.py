"""Where a board keeps what concerns updates. The loader is never updated, so none of these names may change.

A file on littlefs changes all at once, when it is closed or renamed. So a power loss leaves each as it was, or whole.
"""

FOLDER = "/wsn3d-update"
COPIES = ("/wsn3d-a", "/wsn3d-b")  # of the firmware and its settings, in turn; the one that was flashed is in the root
LIBRARY = "/lib"  # the flashed copy's files that few wakes need, since each entry of the root slows them all
MAIN = "/main.py"  # It names the copy of the firmware that runs, so replacing it is what switches copies.
OLD_MAIN = "/wsn3d-update/main.old"
NEW_MAIN = "/wsn3d-update/main.new"
TERMS = "/wsn3d-update/terms"  # of the trial
MEMORY = "/wsn3d-update/memory"  # RTC memory from before the trial
OUTCOME = "/wsn3d-update/outcome"  # of the last trial: a state, and the cause as text


def read(path: str) -> bytes:
    """Empty if there is no such file."""
    try:
        with open(path, "rb") as file:
            return file.read()
    except OSError:
        return b""


def write(path: str, data: bytes) -> None:
    with open(path, "wb") as file:
        file.write(data)

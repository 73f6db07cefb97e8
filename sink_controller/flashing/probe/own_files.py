"""Lend a board to the probe, and give it back. Its own files are only renamed, into one folder and out again.

Either job may be cut short at any point, and `give_back` still works from what the board holds. The probe's
SLEEPER_FILE is written first and removed last: while it is absent, all that the root holds is the board's own.
"""

from sink_controller.errors import InputError
from sink_controller.text import listing

from ..repl import Repl
from .programs import PADDING_FOLDER, SLEEPER_FILE, sleeper_files

KEPT = "wsn3d.kept"
_MAIN = "main.py"


def borrow(repl: Repl) -> None:
    names = repl.names()
    repl.make_folder(KEPT)
    # With main.py gone first, the board's program never starts without its other files.
    for name in sorted(names, key=lambda name: name != _MAIN):
        repl.rename(name, f"{KEPT}/{name}")
    repl.clear_rtc_memory()
    for name, content in sleeper_files().items():
        repl.write(name, content)


def give_back(repl: Repl, port: str) -> bool:
    """Returns whether the board had been borrowed."""
    names = repl.names()
    if KEPT not in names:
        return False
    repl.remove_draft()
    if PADDING_FOLDER in names and SLEEPER_FILE in names:
        for path in repl.files_under(PADDING_FOLDER):
            repl.remove(path)
        repl.remove_folder(PADDING_FOLDER)
    if SLEEPER_FILE in names:
        for name, content in reversed(sleeper_files().items()):
            # After a probe that was killed, the user may have put a file of the same name there.
            if name == SLEEPER_FILE or repl.holds(name, content):
                repl.remove(name)
    repl.clear_rtc_memory()
    kept = repl.names(KEPT)
    if clashes := sorted(set(kept) & set(repl.names())):
        raise InputError(
            f"the board on {port} has {listing(clashes)} both in its root and in the folder {KEPT}, where an earlier "
            "probe put the board's own files. Remove one of each with mpremote, and run this again."
        )
    for name in sorted(kept, key=lambda name: name == _MAIN):
        repl.rename(f"{KEPT}/{name}", name)
    repl.remove_folder(KEPT)
    return True

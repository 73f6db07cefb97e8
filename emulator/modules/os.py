from collections import namedtuple

from ._link import Missing, board

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

_flash = board.flash
for _name in ("VfsFat", "VfsLfs2", "dupterm", "dupterm_notify", "mount", "umount"):
    globals()[_name] = Missing("os." + _name)

sep = "/"
chdir, getcwd, mkdir, rename, stat = _flash.chdir, _flash.getcwd, _flash.mkdir, _flash.rename, _flash.stat
remove = rmdir = unlink = _flash.remove
urandom = board.system.urandom


def ilistdir(dir: str = "") -> Iterator[tuple[str, int, int, int]]:
    return iter(_flash.list(dir))


def listdir(dir: str = "") -> list[str]:
    return [entry[0] for entry in _flash.list(dir)]


def statvfs(path: str) -> tuple[int, ...]:
    return _flash.statvfs()


def sync() -> None:
    """A file is safe once it is flushed or closed."""


def uname() -> Any:
    uname_result = namedtuple("uname_result", ("sysname", "nodename", "release", "version", "machine"))
    return uname_result("esp32", "esp32", "1.29.0", "v1.29.0", board.pins.machine())

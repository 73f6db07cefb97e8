"""What survives a power loss: the file system and NVS.

As on littlefs, what is written to a file counts once it is flushed or closed, and then all at once.
"""

import errno
import io
import posixpath
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

BLOCK_BYTES, BLOCKS = 4096, 512
_DIRECTORY, _REGULAR = 0x4000, 0x8000
NVS_PAGE_ENTRIES = 126  # of 32 bytes
_NVS_ENTRIES = 5 * NVS_PAGE_ENTRIES  # six pages, one kept free
_NVS_NAME_LENGTH = 15


@lru_cache(maxsize=1024)
def _resolved(cwd: str, path: str) -> str:
    return posixpath.normpath(posixpath.join("/", cwd, path)).lstrip("/")


@lru_cache(maxsize=256)
def _folders_of(files: tuple[str, ...]) -> frozenset[str]:
    return frozenset(path[:at] for path in files for at, letter in enumerate(path) if letter == "/")


def nvs_entries(value: int | bytes | None) -> int:
    return 2 + -(-len(value) // 32) if isinstance(value, bytes) else 1


@dataclass
class _OpenFile:
    path: str
    content: io.BytesIO
    readable: bool
    writable: bool
    append: bool


class Flash:
    def __init__(self, files: dict[str, bytes]) -> None:
        self.files = dict(files)  # by path from the root, with no leading slash
        self.nvs: dict[tuple[str, str], int | bytes] = {}
        self.nvs_commits = 0
        self.cwd = ""
        # Called with a few words on each operation that changes the flash, just before it. A power loss can cut in.
        self.on_write: Callable[[str], None] | None = None
        self._folders = {""}  # those made by the firmware; others follow from the files in them
        self._open: dict[int, _OpenFile] = {}
        self._handles = 0  # never reused, so that a handle of an earlier boot is dead
        self._uncommitted: list[tuple[tuple[str, str], int | bytes | None]] = []  # in the order of setting

    def reset(self) -> None:
        self.cwd = ""
        self._open.clear()
        self._uncommitted.clear()

    def scripts(self) -> tuple[str, ...]:
        return tuple(name for name in ("boot.py", "main.py") if name in self.files)

    def resolve(self, path: str) -> str:
        return _resolved(self.cwd, path)

    def is_folder(self, path: str) -> bool:
        return path in self._folders or path in _folders_of(tuple(self.files))

    def _require_parent(self, path: str) -> None:
        parent = posixpath.dirname(path)
        if not self.is_folder(parent):
            raise OSError(errno.ENOENT)
        while parent:  # so that it outlasts its last file
            self._folders.add(parent)
            parent = posixpath.dirname(parent)

    def _announce(self, operation: str) -> None:
        if self.on_write:
            self.on_write(operation)

    def _commit(self, operation: str, new_blocks: int = 0) -> None:
        """Called when a change to a folder has passed its checks, and before it takes effect."""
        self._announce(operation)

    def _write_entries(self, name: str, entries: int) -> None:
        """Called before a key of NVS is set."""

    def _free_blocks(self) -> int:
        return BLOCKS - 2 - sum(-(-len(content) // BLOCK_BYTES) for content in self.files.values())

    def open(self, name: str, mode: str) -> int:
        path = self.resolve(name)
        if path not in self.files:
            if self.is_folder(path):
                raise OSError(errno.EISDIR)
            if not set(mode) & set("wax"):
                raise OSError(errno.ENOENT)
            self._require_parent(path)
            self._commit(f"create {path}")
            self.files[path] = b""
        elif "x" in mode:
            raise OSError(errno.EEXIST)
        content = io.BytesIO(b"" if "w" in mode else self.files[path])
        writable = bool(set(mode) & set("wax+"))
        self._handles += 1
        self._open[self._handles] = _OpenFile(path, content, not writable or "+" in mode, writable, "a" in mode)
        return self._handles

    def _file(self, handle: int) -> _OpenFile:
        if handle not in self._open:
            raise ValueError("I/O operation on closed file")
        return self._open[handle]

    def read(self, handle: int, count: int, line: bool) -> bytes:
        file = self._file(handle)
        if not file.readable:
            raise OSError(errno.EBADF)
        return file.content.readline(count) if line else file.content.read(count)

    def write(self, handle: int, data: bytes) -> int:
        file = self._file(handle)
        if not file.writable:
            raise OSError(errno.EBADF)
        if file.append:
            file.content.seek(0, io.SEEK_END)
        if file.content.tell() + len(data) - len(self.files.get(file.path, b"")) > self._free_blocks() * BLOCK_BYTES:
            raise OSError(errno.ENOSPC)
        return file.content.write(data)

    def seek(self, handle: int, offset: int, whence: int) -> int:
        return self._file(handle).content.seek(offset, whence)

    def flush(self, handle: int) -> None:
        file = self._file(handle)
        if file.writable and file.path in self.files:
            content = file.content.getvalue()
            self._save(handle, content != self.files[file.path])
            self.files[file.path] = content

    def _save(self, handle: int, is_changed: bool) -> None:
        if is_changed:
            self._commit(f"save {self._file(handle).path}")

    def close(self, handle: int) -> None:
        if handle in self._open:
            self.flush(handle)
            del self._open[handle]

    def close_all(self) -> None:
        """As the finalisers do at a soft reset. Any other reset loses what is unflushed."""
        for handle in tuple(self._open):
            self.close(handle)

    def stat(self, name: str) -> tuple[int, ...]:
        return self.status_of(name)

    def status_of(self, name: str) -> tuple[int, ...]:
        """`stat` for the emulator's own use, which never takes time."""
        path = self.resolve(name)
        if path in self.files:
            return (_REGULAR, 0, 0, 0, 0, 0, len(self.files[path]), 0, 0, 0)
        if self.is_folder(path):
            return (_DIRECTORY, 0, 0, 0, 0, 0, 0, 0, 0, 0)
        raise OSError(errno.ENOENT)

    def statvfs(self) -> tuple[int, ...]:
        free = self._free_blocks()
        return (BLOCK_BYTES, BLOCK_BYTES, BLOCKS, free, free, 0, 0, 0, 0, 255)

    def list(self, name: str) -> tuple[tuple[str, int, int, int], ...]:
        path = self.resolve(name)
        if not self.is_folder(path):
            raise OSError(errno.ENOTDIR if path in self.files else errno.ENOENT)
        prefix = path + "/" if path else ""
        inside = (entry[len(prefix) :] for entry in (*self.files, *self._folders) if entry.startswith(prefix))
        stats = {child: self.status_of(f"/{prefix}{child}") for entry in inside if (child := entry.partition("/")[0])}
        return tuple((child, stat[0], 0, stat[6]) for child, stat in sorted(stats.items()))

    def mkdir(self, name: str) -> None:
        path = self.resolve(name)
        if path in self.files or self.is_folder(path):
            raise OSError(errno.EEXIST)
        self._require_parent(path)
        self._commit(f"make the folder {path}", new_blocks=1)
        self._folders.add(path)

    def remove(self, name: str) -> None:
        path = self.resolve(name)
        if path not in self.files and (self.list(name) or not path):
            raise OSError(39)  # littlefs's "not empty"
        self._require_parent(path)
        self._commit(f"remove {path}")
        self.files.pop(path, None)
        self._folders.discard(path)

    def rename(self, old_name: str, new_name: str) -> None:
        old, new = self.resolve(old_name), self.resolve(new_name)
        self.status_of(old_name)
        self._require_parent(old)
        self._require_parent(new)
        if old in self.files and self.is_folder(new):
            raise OSError(errno.EISDIR)
        self._commit(f"rename {old} to {new}")

        def moved(path: str) -> str:
            return new + path[len(old) :] if path == old or path.startswith(old + "/") else path

        for path in [path for path in self.files if moved(path) != path]:
            self.files[moved(path)] = self.files.pop(path)
        self._folders = {moved(path) for path in self._folders}

    def chdir(self, name: str) -> None:
        if not self.is_folder(path := self.resolve(name)):
            raise OSError(errno.ENOENT)
        self.cwd = path

    def getcwd(self) -> str:
        return "/" + self.cwd

    def nvs_get(self, space: str, key: str, blob: bool) -> int | bytes:
        value = dict(self._uncommitted).get((space, key), self.nvs.get((space, key)))
        if value is None or isinstance(value, bytes) != blob:
            raise OSError(-4354, "ESP_ERR_NVS_NOT_FOUND")
        return value

    def nvs_set(self, space: str, key: str, value: int | bytes | None) -> None:
        """None erases the key."""
        if max(len(space), len(key)) > _NVS_NAME_LENGTH:
            raise OSError(-4361, "ESP_ERR_NVS_KEY_TOO_LONG")
        stored = self.nvs | dict(self._uncommitted)
        if value is None and stored.get((space, key)) is None:
            raise OSError(-4354, "ESP_ERR_NVS_NOT_FOUND")
        stored[space, key] = value
        if sum(map(nvs_entries, stored.values())) > _NVS_ENTRIES:
            raise OSError(-4357, "ESP_ERR_NVS_NOT_ENOUGH_SPACE")
        self._write_entries(f"{space}/{key}", nvs_entries(value))
        self._uncommitted.append(((space, key), value))

    def nvs_commit(self, space: str) -> None:
        """NVS has no transactions: each set takes effect by itself, in turn."""
        self.nvs_commits += 1
        for name, value in [change for change in self._uncommitted if change[0][0] == space]:
            self._announce(f"commit {'/'.join(name)} to NVS")
            self._uncommitted.remove((name, value))
            if value is None:
                self.nvs.pop(name, None)
            else:
                self.nvs[name] = value

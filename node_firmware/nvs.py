"""Numbers and small blobs that outlast a power loss."""

import esp32


class Memory:
    def __init__(self) -> None:
        self._handle: esp32.NVS | None = None

    def _open(self) -> esp32.NVS:
        """Only once, because MicroPython's ESP32 port never frees an NVS handle."""
        if self._handle is None:
            self._handle = esp32.NVS("wsn3d")
        return self._handle

    def number(self, name: str) -> int:
        """0 if it was never saved."""
        try:
            return self._open().get_i32(name)
        except OSError:
            return 0

    def save_number(self, name: str, number: int) -> None:
        self._open().set_i32(name, number)
        self._open().commit()

    def blob(self, name: str, most_bytes: int) -> bytes:
        """Empty if it was never saved."""
        buffer = bytearray(most_bytes)
        try:
            return bytes(buffer[: self._open().get_blob(name, buffer)])
        except OSError:
            return b""

    def save_blob(self, name: str, blob: bytes) -> None:
        self._open().set_blob(name, blob)
        self._open().commit()

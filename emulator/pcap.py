"""Frames as a monitor would capture them: pcap, with radiotap and 802.11 headers. Times count from 1970."""

import struct
from typing import BinaryIO

from .channel import ACK_US, BROADCAST, Frame
from .kernel import Kernel

_LINKTYPE_RADIOTAP = 127
_RADIOTAP_RATE_AND_CHANNEL = 0b1100
_CCK_2GHZ = 0x00A0
_ACTION, _ACK, _RETRY = 0x00D0, 0x00D4, 0x0800
_VENDOR_CATEGORY, _VENDOR_ELEMENT = 127, 221
_ESPRESSIF = b"\x18\xfe\x34"
_ESPNOW_TYPE = 4
_ELEMENT_BYTES = 250  # of payload; version 2 chains several elements


class Capture:
    """Every attempt and every ack, whoever hears it. Encrypted frames are shown in the clear."""

    def __init__(self, file: BinaryIO, kernel: Kernel) -> None:
        self._kernel = kernel
        self._file = file
        self._sequence: dict[str, int] = {}
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, _LINKTYPE_RADIOTAP))

    def frame(self, frame: Frame) -> None:
        number = self._sequence[frame.sender] = (self._sequence.get(frame.sender, -1) + (not frame.attempt)) % 4096
        control = _ACTION | (_RETRY if frame.attempt else 0)
        reserved_us = 0 if frame.destination == BROADCAST else ACK_US
        header = struct.pack(
            "<HH6s6s6sH", control, reserved_us, frame.destination, frame.source, BROADCAST, number << 4
        )
        action = struct.pack("<B3sI", _VENDOR_CATEGORY, _ESPRESSIF, number)  # a board puts random bytes last
        elements = b""
        for start in range(0, len(frame.payload), _ELEMENT_BYTES):
            more = start + _ELEMENT_BYTES < len(frame.payload)
            version = 1 if frame.radio.max_payload == _ELEMENT_BYTES else 2 | more << 4
            body = _ESPRESSIF + bytes([_ESPNOW_TYPE, version]) + frame.payload[start : start + _ELEMENT_BYTES]
            elements += bytes([_VENDOR_ELEMENT, len(body)]) + body
        self._write(frame, frame.time_us, header + action + elements)

    def ack(self, frame: Frame) -> None:
        self._write(frame, self._kernel.now, struct.pack("<HH6s", _ACK, 0, frame.source))

    def _write(self, frame: Frame, time_us: int, packet: bytes) -> None:
        rate, megahertz = max(1, frame.radio.rate_kbps // 500), 2407 + 5 * frame.radio.channel
        packet = struct.pack("<BxHIBxHH", 0, 14, _RADIOTAP_RATE_AND_CHANNEL, rate, megahertz, _CCK_2GHZ) + packet
        self._file.write(struct.pack("<IIII", *divmod(time_us, 1_000_000), len(packet), len(packet)) + packet)

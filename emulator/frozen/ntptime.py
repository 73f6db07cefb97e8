"""A client of SNTP, good to the second."""

import socket
from time import gmtime

from machine import RTC

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

host = "pool.ntp.org"
timeout = 1

_PORT = 123
_QUERY = b"\x23" + bytes(47)  # version 4, from a client
_SENT_AT = 40  # where the server's time is in its answer
_ERA_S = 1 << 32  # NTP counts seconds from 1900, and starts again after this many, first in 2036.
_FROM_1900_TO_2024_S = (124 * 365 + 30) * 86_400
_FROM_2000_TO_2024_S = (24 * 365 + 6) * 86_400


def _ask(server: Any) -> bytes:
    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    link.settimeout(timeout)
    try:
        link.sendto(_QUERY, server)
        return link.recv(len(_QUERY))
    finally:
        link.close()


def time() -> int:
    """Seconds since the board's epoch, 2000. The answer is taken to lie in the 136 years from 2024 on."""
    answer = _ask(socket.getaddrinfo(host, _PORT)[0][-1])
    if len(answer) < _SENT_AT + 4:
        raise ValueError("buffer too small")
    count_s = int.from_bytes(answer[_SENT_AT : _SENT_AT + 4], "big")
    return _FROM_2000_TO_2024_S + (count_s - _FROM_1900_TO_2024_S) % _ERA_S


def settime() -> None:
    """Set the board's clock to UTC."""
    year, month, day, hour, minute, second, weekday = gmtime(time())[:7]
    RTC().datetime((year, month, day, weekday + 1, hour, minute, second, 0))

"""A client of SNTP, good to the second."""

import socket
from time import gmtime

host = "pool.ntp.org"
timeout = 1

_PORT = 123
_QUERY = b"\x23" + bytes(47)  # version 4, from a client
_SENT_AT = 40  # where the server's time is in its answer
_EPOCH_S = 3155673600  # from 1900 to the board's 2000
_EARLIEST_S = 3913056000  # 2024. A smaller count has wrapped, as it will in 2036.


def time() -> int:
    server = socket.getaddrinfo(host, _PORT)[0][-1]
    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        link.settimeout(timeout)
        link.sendto(_QUERY, server)
        field = link.recv(len(_QUERY))[_SENT_AT : _SENT_AT + 4]
    finally:
        link.close()
    if len(field) < 4:
        raise ValueError("buffer too small")
    seconds = int.from_bytes(field, "big")
    return seconds + (1 << 32 if seconds < _EARLIEST_S else 0) - _EPOCH_S


def settime() -> None:
    """Set the board's clock to UTC."""
    from machine import RTC

    now = gmtime(time())
    RTC().datetime(now[:3] + (now[6] + 1,) + now[3:6] + (0,))

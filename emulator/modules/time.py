from ._link import as_int, board

_cpu = board.cpu
_clock = board.clock
_PERIOD = 1 << 30
_HALF = _PERIOD >> 1
_MASK = _PERIOD - 1
_DAYS_BEFORE_EPOCH = 730425  # from 1 March of year 0 to 1 January 2000

ticks_ms = _clock.ticks_ms
ticks_us = _clock.ticks_us
time_ns = _clock.time_ns


def ticks_cpu() -> int:
    return ticks_us() * 160 & _MASK


def ticks_add(_ticks: int, _delta: int) -> int:
    if not -_HALF < _delta < _HALF:
        raise OverflowError("ticks interval overflow")
    return (_ticks + _delta) & _MASK


def ticks_diff(_ticks1: int, _ticks2: int) -> int:
    return ((_ticks1 - _ticks2 + _HALF) & _MASK) - _HALF


def sleep(seconds: float) -> None:
    _cpu.sleep_us(int(seconds * 1000 + 1e-6) * 1000)


def sleep_ms(ms: int) -> None:
    _cpu.sleep_us(as_int(ms) * 1000)


def sleep_us(us: int) -> None:
    _cpu.sleep_us(as_int(us))


def time() -> int:
    return time_ns() // 1_000_000_000


def _days(year: int, month: int, day: int) -> int:
    # Years that begin in March end with their leap day.
    year, month = divmod(year * 12 + month - 3, 12)
    return year * 365 + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 + day - 1 - _DAYS_BEFORE_EPOCH


def mktime(local_time: tuple[int, ...]) -> int:
    if not 8 <= len(local_time) <= 9:
        raise TypeError("mktime needs a tuple of length 8 or 9")
    year, month, day, hour, minute, second = local_time[:6]
    return _days(year, month, day) * 86400 + hour * 3600 + minute * 60 + second


def gmtime(_secs: int | None = None) -> tuple[int, ...]:
    days, second = divmod(time() if _secs is None else as_int(_secs), 86400)
    year, month = 2001 + days * 400 // 146097, 12
    while _days(year, 1, 1) > days:
        year -= 1
    while _days(year, month, 1) > days:
        month -= 1
    day, yearday = days - _days(year, month, 0), days - _days(year, 1, 0)
    return year, month, day, second // 3600, second // 60 % 60, second % 60, (days + 5) % 7, yearday


localtime = gmtime

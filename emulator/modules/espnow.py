from ._link import as_bytes, as_int, board, host, state

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

MAX_DATA_LEN = host.max_payload
ADDR_LEN = 6
KEY_LEN = 16
MAX_TOTAL_PEER_NUM = 20
MAX_ENCRYPT_PEER_NUM = 6

RATE_1M, RATE_2M, RATE_5M, RATE_11M = 0, 1, 2, 3
RATE_6M, RATE_12M, RATE_24M, RATE_54M = 11, 10, 9, 12
RATE_LORA_250K, RATE_LORA_500K = 41, 42
_KBPS = {0: 1000, 1: 2000, 2: 5500, 3: 11000, 11: 6000, 10: 12000, 9: 24000, 12: 54000, 41: 250, 42: 500}

_radio = board.radio
_send, _recv = _radio.send, _radio.recv
_NOTHING = (None, None)
_REMEMBERED_BUFFERS = 32


def _exactly(data: Any, length: int) -> bytes:
    data = as_bytes(data)
    if len(data) != length:
        raise ValueError("invalid buffer length")
    return data  # type: ignore[no-any-return]


def _put_peer(old: Any, new: bool, lmk: Any, channel: int | None, ifidx: int | None, encrypt: bool | None) -> None:
    key = old[1]
    if lmk is not None:
        key = _exactly(lmk, KEY_LEN) if lmk else bytes(KEY_LEN)
    if encrypt is None:
        encrypt = old[4] if lmk is None else bool(lmk)
    channel, ifidx = old[2] if channel is None else channel, old[3] if ifidx is None else ifidx
    _radio.put_peer((old[0], key, channel, ifidx, bool(encrypt)), new)


def _first_size(buffer: Any) -> int:
    """The driver trims a bytearray to each frame and keeps the room it had, which Python cannot see."""
    known = state.setdefault("buffers", [])
    for other, size in known:
        if other is buffer:
            return int(size)
    if type(buffer) is not bytearray:
        return len(buffer)
    if len(known) == _REMEMBERED_BUFFERS:
        return int(MAX_DATA_LEN)
    known.append((buffer, len(buffer)))
    return len(buffer)


class ESPNow:
    _stream = "espnow"  # its name for select
    peers_table: dict[bytes, list[int]]
    _data: list[Any]
    _buffer: Any  # the last one received into, and its first size
    _room: int

    def __new__(cls) -> Any:
        if cls not in state:
            self = state[cls] = object.__new__(cls)
            self.peers_table, self._data = state.setdefault("peers", ({}, [None, bytearray(MAX_DATA_LEN)]))
            self._buffer = None
        return state[cls]

    def __init__(self) -> None:
        pass

    def active(self, _flag: object = None) -> bool:
        return _radio.espnow_active(None if _flag is None else bool(_flag))

    def config(
        self, _param: str | None = None, *, rxbuf: int | None = None, timeout_ms: int | None = None, rate: int = -1
    ) -> int | None:
        _radio.configure(rxbuf, timeout_ms)
        if rate >= 0:
            if rate not in _KBPS:
                raise NotImplementedError("only the RATE_ constants of espnow are emulated")
            _radio.set_rate(_KBPS[rate])
        if _param is None:
            return None
        if _param not in ("rxbuf", "timeout_ms"):
            raise ValueError("unknown config param")
        return _radio.setting(_param)

    def send(self, _mac: Any, _msg: Any = None, _sync: object = True) -> bool:
        if _msg is None:
            _mac, _msg = None, _mac
        if _mac is not None and (type(_mac) is not bytes or len(_mac) != 6):
            _mac = _exactly(_mac, ADDR_LEN)
        return _send(_mac, _msg if type(_msg) is bytes else as_bytes(_msg), _sync is None or bool(_sync))

    def recvinto(self, _data: list[Any], _timeout_ms: int | None = None) -> int:
        if len(_data) < 2:
            raise ValueError("ESPNow.recvinto(): Invalid argument")
        buffer = _data[1]
        if _timeout_ms is not None and type(_timeout_ms) is not int:
            as_int(_timeout_ms)
        if buffer is not self._buffer:
            self._buffer, self._room = buffer, MAX_DATA_LEN if _data is self._data else _first_size(buffer)
        frame = _recv(_timeout_ms, self._room)
        if frame is None:
            return 0
        mac, payload, rssi, arrival_ms = frame
        try:
            buffer[: None if type(buffer) is bytearray else len(payload)] = payload
        except BufferError:  # CPython will not resize what a memoryview looks at
            if len(buffer) == self._room and _data is not self._data:
                buffer[: len(payload)] = payload
            else:
                _data[1] = self._buffer = bytearray(payload)
        _data[0] = mac
        self.peers_table[mac] = [rssi, arrival_ms]
        if len(_data) >= 4:
            _data[2] = rssi
            _data[3] = arrival_ms
        return len(payload)

    def irecv(self, timeout_ms: int | None = None) -> Any:
        return self._data if self.recvinto(self._data, timeout_ms) else _NOTHING

    def recv(self, timeout_ms: int | None = None) -> Any:
        data = self._data
        return [data[0], bytes(data[1])] if self.recvinto(data, timeout_ms) else _NOTHING

    def __iter__(self) -> Any:
        return self

    def __next__(self) -> Any:
        return self.irecv()

    def any(self) -> bool:
        return _radio.any()

    def irq(self, callback: Callable[[Any], object] | None) -> None:
        state["espnow"] = None if callback is None else (callback, self)
        _radio.set_irq(callback is not None)

    def stats(self) -> tuple[int, ...]:
        return _radio.stats()

    def set_pmk(self, pmk: Any) -> None:
        _radio.set_pmk(_exactly(pmk, KEY_LEN))

    def add_peer(
        self,
        mac: Any,
        lmk: Any = None,
        channel: int | None = None,
        ifidx: int | None = None,
        encrypt: bool | None = None,
    ) -> None:
        _put_peer((_exactly(mac, ADDR_LEN), bytes(KEY_LEN), 0, 0, False), True, lmk, channel, ifidx, encrypt)

    def mod_peer(
        self,
        mac: Any,
        lmk: Any = None,
        channel: int | None = None,
        ifidx: int | None = None,
        encrypt: bool | None = None,
    ) -> None:
        _put_peer(self.get_peer(mac), False, lmk, channel, ifidx, encrypt)

    def del_peer(self, mac: Any) -> None:
        _radio.del_peer(_exactly(mac, ADDR_LEN))

    def get_peer(self, mac: Any) -> tuple[Any, ...]:
        return _radio.peer(_exactly(mac, ADDR_LEN))

    def get_peers(self) -> tuple[Any, ...]:
        return tuple(peer for peer in _radio.peers() if not peer[0][0] & 1)

    def peer_count(self) -> tuple[int, int]:
        peers = _radio.peers()
        return len(peers), sum(peer[4] for peer in peers)

"""A board's sockets: their numbers, addresses and names, and the calls that the firmware makes on them."""

import gc
from collections.abc import Callable, Collection
from itertools import count
from typing import Any
from weakref import WeakValueDictionary

from ..wifi import figures
from ..wifi.lan import LOOPBACK_IP, NO_IP, Address, Interface, as_ip
from ..wifi.tcp import End
from ..wifi.udp import Port
from .cpu import ETIMEDOUT, INPUT, Cpu
from .endpoint import DATAGRAM, EHOSTUNREACH, ENOTCONN, STREAM, Socket
from .streams import EAGAIN, EBADF, POLL_NVAL, Stream
from .wlan import STA, Wlan, dotted, text_of

EINVAL, EOPNOTSUPP, EADDRINUSE, EINPROGRESS, EALREADY = 22, 95, 112, 119, 120
ENFILE, EMSGSIZE, EISCONN = 23, 122, 127
_NO_SUCH_NAME, _BAD_PORT = -202, -201
_FIRST_FILENO = 54
_FREE_PORTS = range(49152, 65536)
_LARGEST_DATAGRAM = 65507


class Sockets:
    """The firmware knows each socket, and each TLS session on one, by a number."""

    def __init__(self, cpu: Cpu, wlan: Wlan, log: Callable[[str], None]) -> None:
        self.cpu, self._wlan, self._log = cpu, wlan, log
        self._handles = count(1)
        self._ports = count()
        self._streams: dict[int, Stream] = {}
        self._open: list[Socket] = []
        self._holders: WeakValueDictionary[int, object] = WeakValueDictionary()  # under the cpython runtime
        self._told: set[str] = set()
        wlan.on_change = self._follow_interfaces

    def wake(self) -> None:
        self.cpu.signal_soon(INPUT)

    def _tell_once(self, what: str) -> None:
        if what not in self._told:
            self._told.add(what)
            self._log(what)

    def end_boot(self, closes: bool) -> None:
        """A soft reset `closes` sockets. Any other tells nobody."""
        for socket in list(self._open):
            for end in () if closes else socket.ends():
                end.vanish()
            socket.close()
        self._streams.clear()

    def _follow_interfaces(self) -> None:
        station = self._wlan.station
        for end in [end for socket in self._open for end in socket.ends() if end.interface.lan is None]:
            # Until a station has missed enough beacons, it takes its connections to be alive.
            end.vanish(is_noticed=end.interface is not station.interface or not station.is_connected)

    # What the network calls

    def _bound(self, kind: int, to: Address) -> list[Socket]:
        return [each for each in self._open if each.kind == kind and each.address in (to, (NO_IP, to[1]))]

    def on_call(self, interface: Interface, caller: End) -> bool:
        listener = next((each for each in self._bound(STREAM, caller.remote) if each.backlog is not None), None)
        if listener is None:
            caller.refuse(interface)
        elif len(listener.callers) >= max(1, listener.backlog or 0):
            return False
        else:
            listener.callers.append(end := End(interface, caller.remote, caller.address, self.wake))
            end.answer(caller)
            self.wake()
        return True

    def on_datagram(self, interface: Interface, sender: Port, source: Address, to: Address, data: bytes) -> None:
        ip = as_ip(to[0])
        if ip and ip.is_multicast and not any(to[0] in each.groups for each in self._open):
            return
        takers = self._bound(DATAGRAM, to)
        if interface.is_for_all(to[0]):
            takers += [each for each in self._bound(DATAGRAM, (interface.ip, to[1])) if each not in takers]
        for socket in takers:
            if socket.port and socket.remote in (None, source):
                socket.port.receive((data, source))

    # Addresses

    def _way_to(self, ip: str) -> Interface:
        wlan = self._wlan
        station, own = wlan.interfaces
        up = [each for each, is_up in ((station, wlan.station.is_connected), (own, wlan.hotspot.is_on)) if is_up]
        if ip.startswith("127.") or ip in (NO_IP, *(each.ip for each in up)):
            return wlan.loopback
        if not up:
            raise OSError(EHOSTUNREACH)
        return next((each for each in up if each.is_neighbour(ip)), up[0])

    def resolve(self, host: object, port: object) -> Address:
        name, number = text_of(host) or NO_IP, str(port) if isinstance(port, int) else text_of(port)
        if not number.isdecimal() or int(number) > 0xFFFF:
            raise OSError(_BAD_PORT)
        self.cpu.poll()
        if as_ip(name) or name == "localhost":
            return LOOPBACK_IP if name == "localhost" else name, int(number)
        interface = self._wlan.interfaces[STA]
        if not self._wlan.station.is_connected:
            self.cpu.stall_us(figures.LATENCY_US)
            raise OSError(_NO_SUCH_NAME)
        interface.on_send(figures.SEGMENT_US)
        self.cpu.stall_us(2 * (figures.LATENCY_US + figures.SEGMENT_US) if interface.lan else figures.DNS_TIMEOUT_US)
        if ip := interface.lan and interface.lan.resolve(name):
            return ip, int(number)
        if interface.lan:
            self._tell_once(f"cannot look up {name}, to which there is no route")
        raise OSError(_NO_SUCH_NAME)

    def _bind(self, socket: Socket, ip: str = NO_IP, port: int = 0) -> Address:
        others = [(each, *each.address) for each in self._open if each.kind == socket.kind and each.address]
        if not port:
            free = (_FREE_PORTS[number % len(_FREE_PORTS)] for number in self._ports)
            port = next(each for each in free if all(each != taken for *_, taken in others))
        for other, its_ip, its_port in others:
            may_share = socket.reuses_address and other.backlog is None and (other.reuses_address or other.end)
            if its_port == port and (ip == its_ip or NO_IP in (ip, its_ip)) and not may_share:
                raise OSError(EADDRINUSE)
        socket.address = (ip, port)
        return socket.address

    def _source(self, socket: Socket, interface: Interface) -> Address:
        return interface.ip, (socket.address or self._bind(socket))[1]

    def send_datagram(self, socket: Socket, data: bytes, to: Address) -> int:
        assert socket.port
        if len(data) > _LARGEST_DATAGRAM:
            raise OSError(EMSGSIZE)
        interface = self._way_to(to[0])
        socket.port.send(interface, self._source(socket, interface), to, data)
        self.cpu.stall_us(figures.DATAGRAM_US)
        self.cpu.poll()
        return len(data)

    # What the firmware calls

    def adopt(self, stream: Stream) -> int:
        self._streams[handle := next(self._handles)] = stream
        return handle

    def forget(self, socket: Socket) -> None:
        if socket in self._open:
            self._open.remove(socket)
            self._streams = {handle: each for handle, each in self._streams.items() if not each.is_closed}
            self.wake()

    def stream(self, handle: int) -> Stream:
        if handle not in self._streams:
            self.cpu.poll()
            raise OSError(EBADF)
        return self._streams[handle]

    def socket(self, handle: int) -> Socket:
        if not isinstance(stream := self.stream(handle), Socket):
            raise NotImplementedError("TLS inside TLS is not emulated")
        return stream

    def is_full(self) -> bool:
        return len(self._open) >= figures.MOST_SOCKETS

    def note_holder(self, handle: int, holder: object) -> None:
        self._holders[handle] = holder

    def held(self) -> list[int]:
        gc.collect()
        return list(self._holders)

    def close_all_but(self, held: Collection[int]) -> None:
        for handle, stream in list(self._streams.items()):
            if isinstance(stream, Socket) and handle not in held:
                stream.close()

    def open(self, kind: int) -> int:
        if self.is_full():
            self._tell_once(f"has all of its {figures.MOST_SOCKETS} sockets in use")
            self.cpu.poll()
            raise OSError(ENFILE)
        taken = {each.fileno for each in self._open}
        socket = Socket(self, kind, next(number for number in count(_FIRST_FILENO) if number not in taken))
        self._open.append(socket)
        return self.adopt(socket)

    def close(self, handle: int) -> None:
        if handle in self._streams:
            self._streams[handle].close()

    def fileno(self, handle: int) -> int:
        return self.socket(handle).fileno if handle in self._streams else -1

    def poll(self, handle: int, mask: int) -> int:
        return self._streams[handle].poll(mask) if handle in self._streams else POLL_NVAL

    def set_timeout(self, handle: int, timeout_ms: int | None) -> None:
        if handle in self._streams:
            self.socket(handle).timeout_ms = timeout_ms

    def reuse_address(self, handle: int, is_wanted: bool) -> None:
        self.socket(handle).reuses_address = is_wanted

    def join_group(self, handle: int, group: bytes) -> None:
        self.socket(handle).groups.add(".".join(map(str, group)))

    def bind(self, handle: int, host: object, port: object) -> None:
        address, socket = self.resolve(host, port), self.socket(handle)
        if socket.address and socket.kind == STREAM:
            raise OSError(EINVAL)
        socket.address = None
        self._bind(socket, *address)

    def listen(self, handle: int, backlog: int) -> None:
        if (socket := self.socket(handle)).kind != STREAM or socket.end:
            raise OSError(EISCONN if socket.end else EOPNOTSUPP)
        if socket.address is None:
            self._bind(socket)
        socket.backlog = backlog

    def await_caller(self, handle: int) -> None:
        if (listener := self.socket(handle)).backlog is None:
            raise OSError(EINVAL if listener.kind == STREAM else EOPNOTSUPP)
        listener.wait(lambda: listener.callers)

    def accept(self, handle: int) -> tuple[int, Address]:
        """With no socket left for it, the caller is sent away."""
        if not self.socket(handle).callers:
            self.await_caller(handle)
        end = self.socket(handle).callers.popleft()
        if self.is_full():
            end.close()
        socket = self.socket(accepted := self.open(STREAM))
        socket.end, socket.address = end, end.address
        return accepted, end.remote

    def connect(self, handle: int, host: object, port: object) -> None:
        remote, socket = self.resolve(host, port), self.socket(handle)
        if socket.port:
            socket.remote = remote
            return
        if socket.backlog is not None:
            raise OSError(EISCONN)
        if end := socket.end:
            raise OSError(ENOTCONN if end.is_closed else EISCONN if end.is_connected else EALREADY)
        interface = self._way_to(remote[0])
        socket.end = end = End(interface, self._source(socket, interface), remote, self.wake)
        end.connect()
        if socket.timeout_ms == 0:
            raise OSError(EINPROGRESS)
        try:
            socket.wait(lambda: end.is_connected or end.is_closed)
        except OSError as error:
            raise OSError(ETIMEDOUT if error.args == (EAGAIN,) else error.args[0]) from None
        if not end.is_connected:
            error_number, end.error = end.error, 0
            raise OSError(error_number)

    def send(self, handle: int, data: bytes) -> int:
        socket, sent = self.socket(handle), 0
        if not data:  # A board takes a count of 0 for a timeout, even where there was nothing to send.
            raise socket.timeout_error()
        try:
            while sent < len(data):
                sent += socket.write_some(data[sent:])
        except OSError as error:
            if not sent or error.args[0] not in (EAGAIN, ETIMEDOUT):
                raise
        return sent

    def send_to(self, handle: int, data: bytes, host: object, port: int) -> int:
        to, socket = (dotted(host), port & 0xFFFF), self.socket(handle)
        return self.send_datagram(socket, data, to) if socket.port else self.send(handle, data)

    def receive(self, handle: int, size: int, flags: int) -> tuple[bytes, Address]:
        return self.socket(handle).receive(size, flags)

    def use(self, handle: int, method: str, *arguments: Any) -> Any:
        """Call a method of `Stream`."""
        return getattr(self.stream(handle), method)(*arguments)

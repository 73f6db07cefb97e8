"""A board's `tls` module. The TLS is real, by the host's OpenSSL; the errors are those of mbedTLS."""

import base64
import ssl
import tempfile
from contextlib import suppress
from pathlib import Path

from ..wifi.figures import TLS_HANDSHAKE_US
from .clock import Clock
from .cpu import INPUT
from .endpoint import Socket
from .sockets import Sockets
from .streams import EAGAIN, POLL_NVAL, POLL_READ, POLL_WRITE, Stream

_REQUIRED = 2
_RECORD_BYTES, _RECORD_OVERHEAD_BYTES = 4096, 100
_KEY_LABELS = ("PRIVATE KEY", "RSA PRIVATE KEY", "EC PRIVATE KEY")
_UNSET_CLOCK_S = 10 * 365 * 86_400  # A clock that reads before 2010 has never been set.
_NOT_TRUSTED = "The certificate is not correctly signed by the trusted CA"
_NOT_YET_VALID = "The certificate validity starts in the future"
_WRONG_NAME = "The certificate Common Name (CN) does not match with the expected CN"
_VERIFY_FAULTS = {9: _NOT_YET_VALID, 10: "The certificate validity has expired", 62: _WRONG_NAME, 64: _WRONG_NAME}
_CODES = {
    "CA_CHAIN_REQUIRED": 0x7680,
    "CONN_EOF": 0x7280,
    "FATAL_ALERT_MESSAGE": 0x7780,
    "HANDSHAKE_FAILURE": 0x6E00,
    "INVALID_RECORD": 0x7200,
    "NO_CLIENT_CERTIFICATE": 0x7480,
}
_BY_REASON = {
    "ALERT": "FATAL_ALERT_MESSAGE",
    "EOF": "CONN_EOF",
    "PEER_DID_NOT_RETURN_A_CERTIFICATE": "NO_CLIENT_CERTIFICATE",
    "WRONG_VERSION": "INVALID_RECORD",
    "RECORD": "INVALID_RECORD",
}


def _error(name: str) -> OSError:
    return OSError(-_CODES[name], "MBEDTLS_ERR_SSL_" + name)


def _as_on_a_board(error: ssl.SSLError) -> Exception:
    if isinstance(error, ssl.SSLCertVerificationError):
        return ValueError(f"\n{_VERIFY_FAULTS.get(error.verify_code, _NOT_TRUSTED)}\n")
    reason = "EOF" if isinstance(error, ssl.SSLEOFError) else error.reason or ""
    return _error(next((name for word, name in _BY_REASON.items() if word in reason), "HANDSHAKE_FAILURE"))


def _pem(data: bytes, label: str) -> bytes:
    if b"-----BEGIN " in data:
        return data
    return f"-----BEGIN {label}-----\n{base64.encodebytes(data).decode()}-----END {label}-----\n".encode()


def _trust(context: ssl.SSLContext, certificates: bytes) -> None:
    try:
        context.load_verify_locations(cadata=_pem(certificates, "CERTIFICATE").decode("ascii", "ignore"))
    except (ssl.SSLError, ValueError):
        raise ValueError("invalid cert") from None


def _identify(context: ssl.SSLContext, certificate: bytes, key: bytes) -> None:
    _trust(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), certificate)
    with tempfile.TemporaryDirectory() as folder:  # OpenSSL takes a key only from a file.
        path = Path(folder, "identity.pem")
        for label in _KEY_LABELS:
            path.write_bytes(_pem(certificate, "CERTIFICATE") + b"\n" + _pem(key, label))
            with suppress(ssl.SSLError):
                context.load_cert_chain(path, password="")
                return
    raise ValueError("invalid key")


class Session(Stream):
    def __init__(self, socket: Socket, context: ssl.SSLContext, hostname: str | None, tls: "Tls") -> None:
        self._socket, self._tls = socket, tls
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        is_server = context.protocol == ssl.PROTOCOL_TLS_SERVER
        self.ssl = context.wrap_bio(self._incoming, self._outgoing, is_server, None if is_server else hostname)
        self._verifies = not is_server and context.verify_mode == ssl.CERT_REQUIRED
        self._lacks_authority = self._verifies and not context.cert_store_stats()["x509"]
        self._unsent = b""
        self._has_begun = self._is_shaken = False
        self._error: Exception | None = None
        socket.is_wrapped = True

    @property
    def is_closed(self) -> bool:  # type: ignore[override]
        return self._socket.is_closed

    def _flush(self) -> None:
        self._unsent += self._outgoing.read()
        while self._unsent:
            self._unsent = self._unsent[self._socket.write_some(self._unsent) :]

    def _fill(self) -> None:
        if data := self._socket.read_some(_RECORD_BYTES):
            self._incoming.write(data)
        else:
            self._incoming.write_eof()

    def _fail(self, error: Exception) -> Exception:
        self._error = error
        with suppress(OSError):
            self._flush()  # the alert
        return error

    def shake_hands(self) -> None:
        if self._error:
            raise self._error
        self._has_begun = True
        while not self._is_shaken:
            try:
                self.ssl.do_handshake()
            except ssl.SSLWantReadError:
                self._flush()
                self._fill()
            except ssl.SSLError as error:
                is_unverified = self._lacks_authority and isinstance(error, ssl.SSLCertVerificationError)
                raise self._fail(_error("CA_CHAIN_REQUIRED") if is_unverified else _as_on_a_board(error)) from None
            else:
                self._is_shaken = True
                self._tls.compute()
                if self._verifies and not self._tls.is_clock_set:
                    raise self._fail(ValueError(f"\n{_NOT_YET_VALID}\n"))
        self._flush()

    def read_some(self, size: int) -> bytes:
        self.shake_hands()
        while True:
            try:
                data = self.ssl.read(size)
            except ssl.SSLWantReadError:
                self._note_what_is_left()
                self._fill()
            except (ssl.SSLZeroReturnError, ssl.SSLEOFError):
                return self._at_end()
            except ssl.SSLError as error:
                if self._incoming.eof:
                    return self._at_end()
                raise self._fail(_as_on_a_board(error)) from None
            else:
                self._note_what_is_left()
                self._socket.note(data, is_written=False)
                return data or self._at_end()

    @property
    def _has_more(self) -> bool:
        return bool(self.ssl.pending() or self._incoming.pending)

    def _note_what_is_left(self) -> None:
        if self._socket.end:
            self._socket.end.holds_plain_text = self._has_more

    def _at_end(self) -> bytes:
        self._tls.cpu.poll()
        return b""

    def write_some(self, data: bytes) -> int:
        self.shake_hands()
        # A record is made only once all of it can go, so that none is left behind in a call that may not block.
        end = self._socket.end
        size = min(len(data), _RECORD_BYTES)
        self._socket.wait(lambda: end is None or end.is_closed or end.room >= size + _RECORD_OVERHEAD_BYTES)
        try:
            self.ssl.write(data[:size])
        except ssl.SSLError as error:
            raise self._fail(_as_on_a_board(error)) from None
        self._flush()
        self._socket.note(data[:size], is_written=True)
        return size

    def poll(self, mask: int) -> int:
        if self._error or self.is_closed:
            return POLL_NVAL
        if self._has_begun and not self._is_shaken:
            # Either kind of call goes on with the handshake, once the socket can do what that needs.
            needed = POLL_WRITE if self._unsent else POLL_READ
            return mask & (POLL_READ | POLL_WRITE) if self._socket.poll(needed) else 0
        if mask & POLL_READ and self._has_more:
            return POLL_READ | self._socket.poll(mask & ~POLL_READ)
        return self._socket.poll(mask)

    def close(self) -> None:
        self._socket.close()


class Tls:
    def __init__(self, sockets: Sockets, clock: Clock) -> None:
        self._sockets, self._clock, self.cpu = sockets, clock, sockets.cpu

    @property
    def is_clock_set(self) -> bool:
        return self.cpu.kernel.now - self._clock.system_zero > _UNSET_CLOCK_S * 1_000_000

    def compute(self) -> None:
        if self.cpu.step_ns:
            self.cpu.owe_us(TLS_HANDSHAKE_US)
            self.cpu.pay()

    def check(self, certificate: bytes, key: bytes | None) -> None:
        """Raise ValueError if they cannot be read."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if key is None:
            _trust(context, certificate)
        else:
            _identify(context, certificate, key)

    def wrap(
        self,
        handle: int,
        is_server: bool,
        verify_mode: int,
        authorities: list[bytes],
        identity: tuple[bytes, bytes] | None,
        hostname: str | None,
        shakes_hands: bool,
    ) -> int:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if is_server else ssl.PROTOCOL_TLS_CLIENT)
        context.maximum_version = ssl.TLSVersion.TLSv1_2  # ESP-IDF leaves 1.3 out by default.
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # mbedTLS trusts all that it is given, root or not.
        context.check_hostname = verify_mode == _REQUIRED and not is_server
        # With CERT_OPTIONAL, mbedTLS goes on whatever it finds.
        context.verify_mode = ssl.CERT_REQUIRED if verify_mode == _REQUIRED else ssl.CERT_NONE
        context.hostname_checks_common_name = True
        for each in authorities:
            _trust(context, each)
        if identity:
            _identify(context, *identity)
        session = Session(self._sockets.socket(handle), context, hostname or None, self)
        while shakes_hands:
            try:
                session.shake_hands()
                break
            except OSError as error:
                if error.args != (EAGAIN,):
                    raise
                self.cpu.wait(self.cpu.kernel.now + 100_000, INPUT)
        return self._sockets.adopt(session)

    def _session(self, handle: int) -> ssl.SSLObject:
        session = self._sockets.stream(handle)
        assert isinstance(session, Session)
        return session.ssl

    def peer_certificate(self, handle: int) -> bytes | None:
        with suppress(ValueError):  # before the handshake
            return self._session(handle).getpeercert(binary_form=True)
        return None

    def cipher(self, handle: int) -> tuple[str, str]:
        """The suite has OpenSSL's name."""
        return (self._session(handle).cipher() or ("unknown",))[0], "TLSv1.2"

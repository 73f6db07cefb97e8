from ._link import Missing, as_bytes, board
from .socket import _Stream

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PROTOCOL_TLS_CLIENT, PROTOCOL_TLS_SERVER, PROTOCOL_DTLS_CLIENT, PROTOCOL_DTLS_SERVER = 0, 1, 2, 3
CERT_NONE, CERT_OPTIONAL, CERT_REQUIRED = 0, 1, 2
MBEDTLS_VERSION = "Mbed TLS 3.6.5"

_HOOKS = ("verify_callback", "psk_identity", "psk_key", "server_psk_keys")


class _SSLSocket(_Stream):
    def __init__(self, handle: int, plain: Any) -> None:
        self._take(handle)
        self._plain = plain

    def recv(self, _size: int) -> bytes | None:
        return board.sockets.use(self._handle, "read_once", _size)  # type: ignore[no-any-return]

    def recv_into(self, _buffer: Any, _size: int = -1) -> int | None:
        return self.readinto(_buffer, _size)

    def send(self, _data: Any) -> int | None:
        return self.write(_data)

    sendall = send

    def close(self) -> None:
        self._plain.close()

    def setblocking(self, _flag: object) -> None:
        self._plain.setblocking(_flag)

    def getpeercert(self, _binary_form: object) -> bytes | None:
        if not _binary_form:
            raise NotImplementedError
        return board.tls.peer_certificate(self._handle)

    def cipher(self) -> tuple[str, str]:
        return board.tls.cipher(self._handle)


class SSLContext:
    verify_callback = psk_identity = psk_key = server_psk_keys = None
    get_ciphers = set_ciphers = Missing("choosing TLS ciphers")

    def __init__(self, _protocol: int) -> None:
        if _protocol not in (PROTOCOL_TLS_CLIENT, PROTOCOL_TLS_SERVER):
            raise NotImplementedError("DTLS is not emulated")
        self._is_server = _protocol == PROTOCOL_TLS_SERVER
        self._authorities: list[bytes] = []
        self._identity: tuple[bytes, bytes] | None = None
        self.verify_mode = CERT_NONE if self._is_server else CERT_REQUIRED

    def load_cert_chain(self, _cert: Any, _key: Any) -> None:
        identity = as_bytes(_cert), as_bytes(_key)
        board.tls.check(*identity)
        self._identity = identity

    def load_verify_locations(self, _cadata: Any) -> None:
        board.tls.check(as_bytes(_cadata), None)
        self._authorities.append(as_bytes(_cadata))

    def wrap_socket(
        self,
        _sock: Any,
        *,
        server_side: bool = False,
        do_handshake_on_connect: bool = True,
        server_hostname: Any = None,
    ) -> Any:
        for hook in _HOOKS:
            if getattr(self, hook) is not None:
                raise NotImplementedError("SSLContext." + hook + " is not emulated")
        if not isinstance(_sock, _Stream):
            raise NotImplementedError("TLS on anything but a socket is not emulated")
        if server_hostname is None and self.verify_mode == CERT_REQUIRED and not server_side:
            raise ValueError("CERT_REQUIRED requires server_hostname")
        name = None if server_hostname is None else as_bytes(server_hostname).decode()
        settings = self._is_server, self.verify_mode, self._authorities, self._identity
        return _SSLSocket(board.tls.wrap(_sock._handle, *(settings + (name, bool(do_handshake_on_connect)))), _sock)

"""The stock image's `ssl`: CPython's names for what `tls` does. Unlike `tls`, it verifies nothing unless told to."""

import tls
from tls import (  # noqa: F401
    CERT_NONE,
    CERT_OPTIONAL,
    CERT_REQUIRED,
    MBEDTLS_VERSION,
    PROTOCOL_DTLS_CLIENT,
    PROTOCOL_DTLS_SERVER,
    PROTOCOL_TLS_CLIENT,
    PROTOCOL_TLS_SERVER,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def _content(given: Any) -> Any:
    """Text is the name of a file."""
    if not isinstance(given, str):
        return given
    with open(given, "rb") as file:
        return file.read()


class SSLContext:
    def __init__(self, protocol: int) -> None:
        self._context: Any = tls.SSLContext(protocol)
        self.verify_mode = CERT_NONE

    def load_cert_chain(self, certfile: Any, keyfile: Any) -> None:
        self._context.load_cert_chain(_content(certfile), _content(keyfile))

    def load_verify_locations(self, cafile: str | None = None, cadata: Any = None) -> None:
        self._context.load_verify_locations(_content(cafile) if cafile else cadata)

    def wrap_socket(
        self, sock: Any, server_side: bool = False, do_handshake_on_connect: bool = True, server_hostname: Any = None
    ) -> Any:
        options = {"do_handshake_on_connect": do_handshake_on_connect, "server_hostname": server_hostname}
        self._context.verify_mode = self.verify_mode
        return self._context.wrap_socket(sock, server_side=server_side, **options)


def wrap_socket(
    sock: Any,
    server_side: bool = False,
    key: Any = None,
    cert: Any = None,
    cert_reqs: int = CERT_NONE,
    cadata: Any = None,
    server_hostname: Any = None,
    do_handshake: bool = True,
) -> Any:
    context = SSLContext(int(bool(server_side)))
    context.verify_mode = cert_reqs
    if cadata:
        context.load_verify_locations(None, cadata)
    if key or cert:
        context.load_cert_chain(cert, key)
    return context.wrap_socket(sock, server_side, do_handshake, server_hostname)

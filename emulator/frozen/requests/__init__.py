"""An HTTP client that behaves as the one in a stock image, faults included.

It checks no certificate. `headers` is a plain dict, so the case of a name matters, and `reason` is bytes. It follows
redirects without end and without the timeout. The content of a HEAD request that names a length is a ValueError.
"""

import binascii
import json as _json
import socket

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_PORTS = {"http:": 80, "https:": 443}
_REDIRECTS_TO_GET, _REDIRECTS_AS_ASKED = (301, 302, 303), (307, 308)
_CHUNKED = -1
_PIECE_BYTES = 256


def _chunk_sizes(sock: Any) -> Any:
    """Each step reads the framing up to the next chunk's data."""
    while size := int(sock.readline().decode().partition(";")[0], 16):
        yield size
        sock.readline()
    for _ in _header_lines(sock):
        pass


class BodyStream:
    """A body of `remaining` bytes, which is read as one stretch. If that is negative, each chunk is a stretch."""

    def __init__(self, sock: Any, remaining: int) -> None:
        self._sock, self._left = sock, 0
        self._sizes = _chunk_sizes(sock) if remaining < 0 else iter([remaining])

    def close(self) -> None:
        self._sock.close()

    def _take(self, most: int) -> bytes:
        """It stops at the end of a stretch, and is empty after the last."""
        self._left = self._left or next(self._sizes, 0)
        data = self._sock.read(min(most, self._left))
        if self._left and not data:
            raise ValueError("Connection closed before body complete")
        self._left -= len(data)
        return data

    def read(self, n: int = -1) -> Any:
        """With a size it gives a bytearray."""
        if n >= 0:
            return bytearray(self._take(n)) or b""
        whole = b""
        while more := self._take(_PIECE_BYTES):
            whole += more
        return whole

    def readinto(self, buf: Any) -> int:
        data = self._take(len(buf))
        buf[: len(data)] = data
        return len(data)


class Response:
    encoding = "utf-8"
    _whole: Any = None  # the body, once `raw` has been read to its end

    if TYPE_CHECKING:  # `request` sets them
        status_code: int
        reason: bytes | str
        headers: dict[Any, Any]

    def __init__(self, f: Any) -> None:
        self.raw = f

    def _drain(self) -> bytes:
        try:
            return self.raw.read()
        finally:
            self.close()

    @property
    def content(self) -> bytes:
        """After `close` it is an AttributeError, even if it was read before."""
        self._whole = self._drain() if self._whole is None else self._whole
        return self._whole

    @property
    def text(self) -> str:
        return self.content.decode(self.encoding)

    def json(self) -> Any:
        return _json.loads(self.content)

    def close(self) -> None:
        source, self.raw, self._whole = self.raw, None, None
        if source:
            source.close()

    def __enter__(self) -> "Response":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _split(url: str) -> tuple[str, str, int, str]:
    """The scheme with its colon, the host, the port, and the path after its first slash."""
    parts = url.split("/", 3)
    scheme, _, host, path = parts if len(parts) == 4 else parts + [""]
    if scheme not in _PORTS:
        raise ValueError("Unsupported protocol: " + scheme)
    for mark in "?#":
        host, found, rest = host.partition(mark)
        path = found + rest + path
    host, found, port = host.partition(":")
    return scheme, host, int(port) if found else _PORTS[scheme], path


def _header_lines(sock: Any) -> Any:
    while (line := sock.readline()) not in (b"", b"\r\n"):
        yield line


def _send(sock: Any, start: str, headers: dict[Any, Any], body: Any, is_iterator: bool) -> None:
    sock.write(start)
    for name, value in headers.items():
        for part in name, ": ", value, "\r\n":
            sock.write(part)
    sock.write("\r\n")
    in_chunks = is_iterator and headers.get("Transfer-Encoding") == "chunked"
    for piece in body if is_iterator else [body] if body else []:
        for part in ("%x\r\n" % len(piece), piece, "\r\n") if in_chunks else (piece,):
            sock.write(part)
    if in_chunks:
        sock.write("0\r\n\r\n")


def _receive(sock: Any, parse_headers: Any) -> tuple[Response, str]:
    """The response, read as far as its body, and where it redirects to."""
    words = sock.readline().split(None, 2)
    if len(words) < 2:
        raise ValueError("HTTP error: BadStatusLine:\n" + str(words))
    response, location, is_chunked = Response(sock), "", False
    response.status_code = status = int(words[1])
    response.reason = words[2].rstrip() if len(words) == 3 else ""
    if parse_headers is not False:
        response.headers = {}
    for line in _header_lines(sock):
        known = line.lower().partition(b":")[0]
        if known == b"transfer-encoding" and b"chunked" in line:
            is_chunked = True
        if known == b"location" and status // 100 != 2:
            if status not in _REDIRECTS_TO_GET + _REDIRECTS_AS_ASKED:
                raise NotImplementedError("Redirect %d not yet supported" % status)
            location = line[len("Location: ") : -2].decode()
        if parse_headers is True:
            name, value = line.decode().split(":", 1)
            response.headers[name] = value.strip()
            if known == b"content-length":
                response.raw = BodyStream(sock, int(value))
        elif parse_headers is not False:
            parse_headers(line, response.headers)
    if is_chunked:
        response.raw = BodyStream(sock, _CHUNKED)
    return response, location


def request(
    method: str,
    url: str,
    data: Any = None,
    json: Any = None,
    headers: Any = None,
    stream: Any = None,
    auth: Any = None,
    timeout: float | None = None,
    parse_headers: Any = True,
) -> Response:
    scheme, host, port, path = _split(url)
    headers = {} if headers is None else headers.copy()
    if auth is not None:
        user, password = auth
        login = (_text(user) + ":" + _text(password)).encode()
        headers["Authorization"] = "Basic " + binascii.b2a_base64(login).decode().strip()
    headers.setdefault("Host", host)
    if json is not None:
        assert data is None
        data = _json.dumps(json)
        headers.setdefault("Content-Type", "application/json")
    if isinstance(data, str):
        data = data.encode()
    is_iterator = hasattr(data, "__next__") and not hasattr(data, "__len__")
    if is_iterator and "Content-Length" not in headers:
        headers.setdefault("Transfer-Encoding", "chunked")
    elif data and not is_iterator:
        headers.setdefault("Content-Length", str(len(data)))
    headers.setdefault("Connection", "close")

    family, _, protocol, _, address = socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM)[0]
    sock: Any = socket.socket(family, socket.SOCK_STREAM, protocol)
    try:
        if timeout is not None:
            sock.settimeout(timeout)
        sock.connect(address)
        if scheme == "https:":
            tls = __import__("tls")
            context = tls.SSLContext(tls.PROTOCOL_TLS_CLIENT)
            context.verify_mode = tls.CERT_NONE
            sock = context.wrap_socket(sock, server_hostname=host)
        _send(sock, _text(method) + " /" + path + " HTTP/1.1\r\n", headers, data, is_iterator)
        response, location = _receive(sock, parse_headers)
    except OSError:
        sock.close()
        raise
    if not location:
        return response

    sock.close()
    del headers["Host"]
    if location[0] == "/":
        location = "%s//%s:%d%s" % (scheme, host, port, location)
    if response.status_code in _REDIRECTS_TO_GET:
        method, data, json = "GET", None, None
    return request(method, location, data, json, headers)


def get(url: str, **kw: Any) -> Response:
    return request("GET", url, **kw)


def head(url: str, **kw: Any) -> Response:
    return request("HEAD", url, **kw)


def post(url: str, **kw: Any) -> Response:
    return request("POST", url, **kw)


def put(url: str, **kw: Any) -> Response:
    return request("PUT", url, **kw)


def patch(url: str, **kw: Any) -> Response:
    return request("PATCH", url, **kw)


def delete(url: str, **kw: Any) -> Response:
    return request("DELETE", url, **kw)

"""The page, live: a read-only web server over a results folder."""

import gzip
import ipaddress
import logging
import multiprocessing
import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from sink_controller.errors import InputError, require
from sink_controller.service.store_schema import STORE_FILE
from sink_controller.site.snapshot import FILE as SITE_FILE

from ..results import PLANS_FILE, SUMMARY_FILE
from .folder import Folder
from .page import page, plotly_script, to_json
from .scene import Scene, site_record
from .status import status_of

if TYPE_CHECKING:
    from flask import Flask

LOOPBACK, PORT = "127.0.0.1", 8321

_PORTS_TRIED = 20
_READING_SHARE = 0.2  # of the time, at most, goes to reading a life that changes fast
_SOURCES = (STORE_FILE, f"{STORE_FILE}-wal", SUMMARY_FILE, PLANS_FILE)
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY"}


class Feed:
    """One reading of the folder serves every browser, and none is made while no browser asks."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._scene: Scene | None = None
        self._life = ("", b"")  # the revision that it was read at, and its JSON, zipped
        self._read_after_s = 0.0

    def now(self) -> dict[str, object]:
        """Small, and asked for every few seconds. The stamps tell a browser when to fetch the rest again."""
        with self._lock:
            status = status_of(self._folder) if self._folder.has_store else None
            self._refresh()
            return {"site": str(self._folder.changed_ns(SITE_FILE)), "life": self._life[0], "status": status}

    def life(self) -> bytes:
        with self._lock:
            self._refresh()
            return self._life[1]

    def _revision(self) -> str:
        """The store's file is written before its commit shows, so its time alone could hide the last batch."""
        revision = str(self._folder.changed_ns(*_SOURCES))
        if self._folder.has_store:
            with self._folder.stored_run() as run:
                revision += f" {sum(run.store.sinks_heard_ms().values())}"
        return revision

    def _refresh(self) -> None:
        if self._scene is None or self._scene.site is not self._folder.site():
            self._scene, self._life, self._read_after_s = Scene(self._folder), ("", b""), 0.0
        stamp, started_s = self._revision(), time.monotonic()
        if stamp != self._life[0] and started_s >= self._read_after_s:
            is_first = not self._life[1]
            self._life = stamp, gzip.compress(to_json(self._scene.life()).encode(), 1)
            self._read_after_s = 0.0 if is_first else started_s + (time.monotonic() - started_s) / _READING_SHARE


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def require_libraries() -> None:
    for module in "plotly", "flask", "waitress":
        require(module, "plots", "the dashboard")


def make_app(folder: Folder, is_private: bool) -> "Flask":
    from flask import Flask, Response, request

    app, feed, plotly = Flask(__name__, static_folder=None), Feed(folder), plotly_script("the dashboard")

    def send(zipped: bytes, kind: str) -> Response:
        if request.accept_encodings["gzip"]:
            return Response(zipped, mimetype=kind, headers={"Content-Encoding": "gzip"})
        return Response(gzip.decompress(zipped), mimetype=kind)

    @app.before_request
    def refuse_other_names() -> Response | None:
        """A web page elsewhere could point its own name at 127.0.0.1 and read the answers."""
        try:
            host = urlsplit(f"//{request.headers.get('Host', '')}").hostname
        except ValueError:
            host = None
        if is_private and not is_loopback(host):
            return Response("This dashboard answers only as localhost or 127.0.0.1.\n", 403, mimetype="text/plain")
        return None

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(InputError)
    def say_why(error: InputError) -> Response:
        return Response(f"{error}\n", 503, mimetype="text/plain")

    @app.get("/")
    def whole_page() -> Response:
        site = {"stamp": str(folder.changed_ns(SITE_FILE))} | site_record(folder.site())
        return send(gzip.compress(page(plotly, site, None).encode(), 1), "text/html")

    @app.get("/now.json")
    def now() -> Response:
        return send(gzip.compress(to_json(feed.now()).encode(), 1), "application/json")

    @app.get("/life.json")
    def life() -> Response:
        return send(feed.life(), "application/json")

    return app


def listen(host: str = LOOPBACK, port: int | None = None) -> socket.socket:
    """With no port, the first free one from PORT on."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    cause = ""
    for each in range(PORT, PORT + _PORTS_TRIED) if port is None else (port,):
        try:
            return socket.create_server((host, each), family=family)
        except (OSError, TypeError) as error:
            cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
    raise InputError(
        f"cannot listen on {host}, port {PORT if port is None else port}: {cause}. "
        "Give an address of this machine as --host, and another --port; --port 0 takes any free one."
    )


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = socket.gethostname() if ipaddress.ip_address(host).is_unspecified else host
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/"


def serve(folder: Folder, listener: socket.socket) -> None:
    """Until Ctrl-C."""
    from waitress.server import create_server

    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a request that waits its turn is no news
    create_server(make_app(folder, is_loopback(listener.getsockname()[0])), sockets=[listener]).run()


@contextmanager
def beside(path: Path) -> Iterator[str]:
    """Serve a folder from a process of its own, so that an emulation keeps its interpreter. Yields the URL."""
    with closing(listen()) as listener:
        child = multiprocessing.get_context("spawn").Process(target=_serve_parent, args=(path, listener), daemon=True)
        child.start()
        try:
            yield url_of(listener)
        finally:
            child.terminate()
            child.join()


def _serve_parent(path: Path, listener: socket.socket) -> None:
    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    serve(Folder(path), listener)

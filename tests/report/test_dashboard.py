import http.client
import json
import re
import signal
import socket
import subprocess
import sys
from contextlib import closing

import pytest

from sink_controller.errors import InputError
from wsn3d.report import dashboard
from wsn3d.report.folder import Folder
from wsn3d.report.scene import Scene

RUN = '[nodes]\ncount = 3\nspread_m = 30\nbattery_j = 1000\n[[sinks]]\nid = "s"\nx = 0\ny = 0\n'


@pytest.fixture(scope="module")
def client(finished):
    return dashboard.make_app(Folder(finished), is_private=True).test_client()


def get(port, path, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


def port_in(lines):
    return next(int(found[1]) for line in lines if (found := re.match(r"Dashboard at http://127.0.0.1:(\d+)/", line)))


@pytest.mark.parametrize(
    ("host", "code"),
    [
        *((host, 200) for host in ("localhost:8321", "LOCALHOST", "127.0.0.1:9", "[::1]:8321")),
        *((host, 403) for host in ("other.test", "localhost.other.test", "127.0.0.1.other.test:8321", "")),
    ],
)
def test_on_loopback_it_answers_to_no_other_name(client, host, code):
    assert client.get("/now.json", environ_overrides={"HTTP_HOST": host}).status_code == code


def test_it_only_reads_and_serves_no_files(client):
    assert {client.open("/now.json", method=method).status_code for method in ("POST", "PUT", "DELETE")} == {405}
    assert {client.get(path).status_code for path in ("/store.sqlite", "/static/page.py", "/site.npz")} == {404}


def test_a_life_that_has_not_changed_is_read_once(finished, monkeypatch):
    calls, life = [], Scene.life
    monkeypatch.setattr(Scene, "life", lambda scene: calls.append(1) or life(scene))
    feed = dashboard.Feed(Folder(finished))
    assert len({feed.now()["life"] for _ in range(5)}) == len({feed.life() for _ in range(5)}) == len(calls) == 1


def test_trouble_with_the_folder_reaches_the_browser(copied):
    client = dashboard.make_app(Folder(copied), is_private=True).test_client()
    (copied / "store.sqlite").write_text("not a database" * 100)
    response = client.get("/now.json")
    assert (response.status_code, response.mimetype) == (503, "text/plain")
    assert "store.sqlite" in response.text


def test_a_busy_port_is_passed_over_unless_it_was_asked_for(monkeypatch):
    with closing(dashboard.listen(port=0)) as first:
        port = first.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port}.*another --port"):
            dashboard.listen(port=port)
        monkeypatch.setattr(dashboard, "PORT", port)
        with closing(dashboard.listen()) as second:
            assert second.getsockname()[1] > port


def test_the_command_listens_on_loopback_and_stops_cleanly(finished):
    command = [sys.executable, "-m", "wsn3d", "dashboard", finished, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            port = port_in(server.stdout)
            assert json.loads(get(port, "/now.json")[1])["status"]["state"] == "ended"
            assert get(port, "/", Host="other.test")[0] == 403
        finally:
            server.send_signal(signal.SIGTERM)
        assert (server.stderr.read(), server.wait()) == ("", 0)


def test_run_brings_a_dashboard_that_ends_with_it(tmp_path):
    (tmp_path / "long.toml").write_text(RUN)
    command = [sys.executable, "-m", "wsn3d", "run", "long.toml", "--broker", "none", "--dashboard"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=tmp_path) as run:
        try:
            port = port_in(run.stderr)
            assert json.loads(get(port, "/now.json")[1])["status"]["state"] in ("joining", "running")
        finally:
            run.kill()
        run.stderr.read()  # the dashboard holds this pipe until it has ended too
    with closing(socket.create_server(("127.0.0.1", port))) as again:
        assert again.getsockname()[1] == port

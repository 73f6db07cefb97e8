"""The stock image's clients of MQTT, HTTP and NTP, against real services on loopback.

To hold them to micropython-lib's own, name a folder with those in WSN3D_STOCK_LIB. It goes in each board's lib/.
"""

import json
import os
import shutil
import ssl
import subprocess
import sys
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import trustme

from wsn3d.brokers.private import private_broker

ONLINE = """
import network, time
wlan = network.WLAN(0); wlan.active(True); wlan.connect("home", "password")
while not wlan.isconnected():
    time.sleep_ms(100)
"""


def stock_files():
    if not (folder := os.environ.get("WSN3D_STOCK_LIB")):
        return {}
    return {f"lib/{path.relative_to(folder)}": path.read_bytes() for path in Path(folder).rglob("*.py")}


@pytest.fixture
def online(run):
    """online(source, routes) runs the source on a connected board. A route is from (host, port) to a port."""

    def start(source, routes=None, prepare=lambda net, wifi: None):
        def add_wifi(net):
            wifi = net.add_access_point("home", "password", channel=6)
            for (host, port), to in (routes or {}).items():
                wifi.route(host, port, to=("127.0.0.1", to))
            prepare(net, wifi)

        files = stock_files()
        first = "import sys; sys.path.insert(0, '/lib')" if files else ""
        return run(a=first + ONLINE + source, prepare=add_wifi, files=files, seconds=60)

    return start


@pytest.fixture(scope="module")
def broker(tool):
    tool("mosquitto")
    with private_broker("mosquitto") as served:
        yield {("broker", 1883): int(served.url.rpartition(":")[2])}


def test_umqtt_publishes_subscribes_and_leaves_a_will(online, broker, runtime):
    source = """
from umqtt.simple import MQTTClient, MQTTException
got = []
ear, mouth = MQTTClient("ear" + T, "broker", keepalive=60), MQTTClient(b"mouth", "broker", 0, "me", b"secret")
assert (ear.port, ear.sock, ear.cb, mouth.pswd) == (1883, None, None, b"secret")
assert MQTTClient("", "", ssl=True).port == 8883
assert ear.connect(False) == 0
assert raises(AssertionError, ear.subscribe, "x") == ("Subscribe callback is not set",)
ear.set_callback(lambda *message: got.append(message))
ear.subscribe(T + "/#", 1)
assert ear.check_msg() is None
mouth.set_last_will(T + "/will", "gone", qos=1)
mouth.connect()
for payload, qos, first_byte in (b"", 0, 0x30), (bytes(300), 1, 0x32):
    mouth.publish(T + "/a", payload, qos=qos)
    assert ear.wait_msg() == first_byte and got.pop() == (T.encode() + b"/a", payload)
raises(TypeError, mouth.publish, "x", 5)
ear.ping()
assert ear.wait_msg() is None
mouth.sock.close()
assert ear.wait_msg() and got.pop()[1] == b"gone"
ear.disconnect()
assert ear.connect(False) == 1  # The broker has kept the session.
ear.unsubscribe(T + "/#")
ear.publish(T + "/a", "kept", True, 1)
assert not got
ear.subscribe(T + "/a")
assert ear.wait_msg() == 0x31 and got.pop()[1] == b"kept"
raises(AssertionError, ear.publish, "x", "y", qos=2)
assert raises(MQTTException, MQTTClient("", "broker").connect, False) == (2,)
raises(OSError, MQTTClient("lost", "broker", 1884).connect)
"""
    online(f"T = {runtime!r}" + source, broker)


def test_umqtt_counts_text_in_characters_and_forgets_its_timeout(online, broker):
    source = """
from umqtt.simple import MQTTClient
client, got = MQTTClient("quirks", "broker"), []
client.set_callback(lambda topic, message: got.append(message))
client.connect(timeout=1)
raises(OSError, client.wait_msg)
client.subscribe("text")
client.publish("text", "21\\u00b0C")
client.wait_msg()
assert got == [b"21\\xc2\\xb0"]
client.connect(timeout=1)
client.publish("x", "", qos=1)
print("end")
client.wait_msg()
assert False
"""
    online(source, broker)


def test_the_robust_client_outlasts_an_access_point_but_does_not_subscribe_again(online, broker):
    source = """
from umqtt.robust import MQTTClient
client = MQTTClient("robust", "broker")
client.DEBUG = True
client.set_callback(lambda *_: 1 / 0)
client.connect()
client.subscribe("robust")
time.sleep(15)
client.publish("robust", "late")
assert time.time() > 30
time.sleep(1)
assert client.check_msg() is None
"""

    def outage(net, wifi):
        net.at(8_000_000, wifi.power_off)
        net.at(30_000_000, wifi.power_on)

    lines = online(source, broker, outage)["a"].console.splitlines()
    assert lines[0].startswith("mqtt: OSError(") and lines[1].startswith("mqtt reconnect: OSError(")


class Site(BaseHTTPRequestHandler):
    PAGES = {  # noqa: RUF012
        "/chunks": b"200 OK\r\ntransfer-encoding: chunked\r\n\r\n3;x=y\r\nabc\r\n2\r\nde\r\n0\r\nLast: 1\r\n\r\n",
        "/unsized": b"404\r\n\r\nno such page",
        "/short": b"200 OK\r\nContent-Length: 9\r\n\r\nabc",
        "/moved": b"302 Found\r\nLocation: /there\r\n\r\n",
        "/again": b"307 Again\r\nlocation: http://site/there\r\n\r\n",
        "/choose": b"300 Choices\r\nLocation: /there\r\n\r\n",
        "/mute": b"",
    }

    def echo(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        while self.headers.get("Transfer-Encoding") and not body.endswith(b"0\r\n\r\n"):
            body += self.rfile.readline()
        told = json.dumps([self.requestline, dict(self.headers), body.decode()]).encode()
        page = self.PAGES.get(self.path, b"200 Very well\r\nContent-Length: %d\r\n\r\n%s" % (len(told), told))
        self.wfile.write(b"HTTP/1.1 " + page)

    do_GET = do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = echo


@pytest.fixture(scope="module")
def site():
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    trustme.CA().issue_cert("another-name").configure_cert(context)
    with ThreadingHTTPServer(("127.0.0.1", 0), Site) as plain, ThreadingHTTPServer(("127.0.0.1", 0), Site) as secure:
        secure.socket = context.wrap_socket(secure.socket, server_side=True)
        for server in plain, secure:
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield {("site", 80): plain.server_port, ("site", 8080): plain.server_port, ("site", 443): secure.server_port}
        plain.shutdown()
        secure.shutdown()


def test_requests_sends_what_a_stock_image_sends(online, site):
    source = """
import requests, urequests
usual = {"Host": "site", "Connection": "close"}
def sent(response):
    line, headers, body = response.json()
    assert all(headers.pop(name) == value for name, value in usual.items())
    return line, headers, body
assert sent(urequests.get("http://site:8080?a=1")) == ("GET /?a=1 HTTP/1.1", {}, "")
assert sent(requests.post("http://site/a/b")) == ("POST /a/b HTTP/1.1", {}, "")
told = sent(requests.put("http://site", json=[1]))
assert told[1:] == ({"Content-Type": "application/json", "Content-Length": "3"}, "[1]")
assert sent(requests.patch("http://site", data="\\u00e9"))[1:] == ({"Content-Length": "2"}, "\\u00e9")
mine = {"X": b"y"}
told = sent(requests.delete("http://site", headers=mine, auth=("a", "b")))
assert told[1] == {"X": "y", "Authorization": "Basic YTpi"}
assert len(mine) == 1
told = sent(requests.post("http://site", data=(part for part in ("ab", b"c"))))
assert told[2] == "2\\r\\nab\\r\\n1\\r\\nc\\r\\n0\\r\\n\\r\\n"
assert sent(requests.post("http://site/moved"))[0] == "GET /there HTTP/1.1"
assert sent(requests.post("http://site/again", data=b"x")) == ("POST /there HTTP/1.1", {"Content-Length": "1"}, "x")
assert sent(requests.get("https://site/safe"))[0] == "GET /safe HTTP/1.1"  # No certificate is checked.
assert raises(ValueError, requests.get, "ftp://site") == ("Unsupported protocol: ftp:",)
raises(TypeError, requests.post, "http://site", data={"form": "field"})
raises(OSError, requests.get, "http://unrouted/")
"""
    online(source, site)


def test_requests_reads_answers_as_a_stock_image_does(online, site):
    source = """
import requests
with requests.get("http://site/") as page:
    assert (page.status_code, page.reason, list(page.headers)) == (200, b"Very well", ["Content-Length"])
    assert page.text.encode() == page.content and type(page.content) is bytes and page.raw is None
raises(AttributeError, lambda: page.content)
assert requests.get("http://site/chunks").content == b"abcde"
raw = requests.get("http://site/chunks").raw
assert [raw.read(2), raw.read(9), raw.read(9), raw.read(9)] == [b"ab", b"c", b"de", b""]
raw.close()
raw, buffer = requests.get("http://site/chunks").raw, bytearray(4)
assert [raw.readinto(memoryview(buffer)[2:]), raw.readinto(buffer), buffer] == [2, 1, b"c\\0ab"]
page = requests.get("http://site/unsized", parse_headers=False)
assert (page.status_code, page.reason, page.text, hasattr(page, "headers")) == (404, "", "no such page", False)
page = requests.get("http://site/short", parse_headers=lambda line, into: into.update({line: 1}))
assert (page.headers, page.content) == ({b"Content-Length: 9\\r\\n": 1}, b"abc")
assert "closed before" in raises(ValueError, lambda: requests.get("http://site/short").content)[0]
assert raises(NotImplementedError, requests.get, "http://site/choose") == ("Redirect 300 not yet supported",)
assert "BadStatusLine" in raises(ValueError, requests.get, "http://site/mute")[0]
"""
    online(source, site)


@pytest.mark.parametrize("year", [2026, 2040])  # NTP's seconds wrap between the two.
def test_ntptime_sets_the_clock_to_virtual_time(online, year):
    source = f"""
import ntptime
time.sleep_ms(20_500 - time.ticks_ms())
ntptime.settime()
assert time.gmtime()[:6] == ({year}, 5, 17, 12, 0, 20)
ntptime.host, ntptime.timeout, start = "192.168.1.77", 2, time.ticks_ms()
assert raises(OSError, ntptime.time) == (116,) and 2000 <= time.ticks_ms() - start < 2200
"""
    online(source, prepare=lambda net, wifi: setattr(wifi, "start_date", datetime(year, 5, 17, 12, tzinfo=UTC)))


def test_webrepl_lets_a_boot_go_on_and_the_rest_of_the_image_is_refused(run):
    source = """
import webrepl
raises(TypeError, webrepl.start)
webrepl.start(password="1234")
for name in "mip", "upysh", "webrepl_setup":
    assert raises(ImportError, __import__, name)[0].endswith("is not emulated")
"""
    unconfigured, started, _ = run(a=source)["a"].console.splitlines()
    assert "not configured" in unconfigured and "not emulated" in started


def test_the_gateway_example_passes_outside_the_checkout(tool, tmp_path, runtime):
    tool("mosquitto")
    shutil.copytree(Path(__file__).parents[2] / "examples/mqtt_gateway", tmp_path / "copy")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:hypothesispytest", "--fleet-runtime", runtime]
    variables = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    done = subprocess.run(command, cwd=tmp_path / "copy", capture_output=True, text=True, env=variables)
    assert "4 passed" in done.stdout, done.stdout

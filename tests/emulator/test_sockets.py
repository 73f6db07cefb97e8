"""Sockets between boards, and to services on this computer."""

import socket
import socketserver
import ssl
import threading
import time
from contextlib import ExitStack
from datetime import UTC, datetime
from urllib.parse import urlsplit

import paho.mqtt.client as paho
import pytest
import trustme

from sink_controller.errors import InputError

ONLINE = """\
import machine, network, select, socket, time
sta = network.WLAN(0); sta.active(True)
sta.connect("home", "secret12")
while not sta.isconnected(): time.sleep_ms(10)
sta.config(pm=sta.PM_NONE)
def dial(host, port):
    s = socket.socket(); s.connect(socket.getaddrinfo(host, port)[0][-1])
    return s
def listen(port):
    s = socket.socket(); s.bind(("0.0.0.0", port)); s.listen(2)
    return s
def packet(first, body):
    return bytes([first, len(body)]) + body
def text(value):
    return bytes([0, len(value)]) + value
def hello(s, name, keepalive=0):
    s.write(packet(16, text(b"MQTT") + bytes([4, 2, 0, keepalive]) + text(name)))
    assert s.read(4) == b"\\x20\\2\\0\\0"
    return s
"""
FILES = {"online.py": ONLINE}


def home(net):
    return net.add_access_point("home", "secret12")


@pytest.fixture
def service():
    """service(handle) serves TCP on a free loopback port, and gives its address."""
    with ExitStack() as stack:

        def start(handle, kind=socketserver.ThreadingTCPServer):
            server = stack.enter_context(kind(("127.0.0.1", 0), lambda request, address, _: handle(request, address)))
            server.daemon_threads = True
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
            stack.callback(server.shutdown)
            return server.server_address

        yield start


def test_tcp_between_boards_has_the_stream_methods_and_lwips_errors(run):
    server = """
        import network; network.hostname("hub")
        from online import *
        server = listen(80)
        assert raises(OSError, listen, 80) == (112,)
        server.settimeout(0.25); start = time.ticks_ms()
        assert raises(OSError, server.accept) == (116,) and time.ticks_ms() - start == 300
        server.settimeout(None)
        s, address = server.accept()
        assert address[0] == "192.168.1.101" and s.makefile("rwb", 0) is s
        assert (s.readline(), s.recv(2, socket.MSG_PEEK), s.read(3)) == (b"one\\n", b"tw", b"two")
        time.sleep(1)
        assert s.read(20000) == bytes(20000)
        s.write("abcdef", 1, 3); s.close()
        assert raises(OSError, s.read) == (9,) and s.fileno() == -1
    """
    client = """
        import socket
        assert raises(OSError, socket.socket().connect, ("192.168.1.100", 80)) == (118,)
        assert raises(OSError, socket.getaddrinfo, "hub", 80) == (-202,)
        from online import *
        time.sleep(1)
        assert raises(OSError, dial, "hub.local", 81) == (104,)
        s = socket.socket(); s.setblocking(False)
        assert raises(OSError, s.recv, 1) == (128,)
        assert raises(OSError, s.connect, ("hub", "80")) == (119,) and s.write(b"early") is None
        poller = select.poll(); poller.register(s, select.POLLOUT)
        assert poller.poll(1000) == [(s, select.POLLOUT)]
        assert s.read(1) is None and raises(OSError, s.recv, 1) == (11,)
        s.send("one\\ntwo")
        taken = s.write(bytes(20000))
        assert taken == 5760 - 7
        s.setblocking(True); start = time.ticks_ms()
        s.sendall(bytes(20000 - taken))
        assert time.ticks_ms() - start > 1000  # until the server read
        buffer = bytearray(5)
        assert (s.readinto(buffer), buffer, s.recv(1)) == (3, b"bcd\\0\\0", b"")
    """
    run(server=server, client=client, files=FILES, prepare=home)


def test_udp_reaches_one_board_or_all_and_time_comes_from_the_virtual_clock(run):
    def prepare(net):
        home(net).start_date = datetime(2030, 1, 1, tzinfo=UTC)

    listener = """
        from online import *
        s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM); s.bind(("", 5000))
        for expected in (b"all", b"subnet"):
            data, address = s.recvfrom(100)
            assert data == expected
        s.sendto(b"here", address)
    """
    caller = """
        from online import *
        s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM); s.settimeout(1)
        time.sleep(5)
        s.sendto(b"all", ("255.255.255.255", 5000)); s.sendto(b"subnet", ("192.168.1.255", 5000))
        assert sorted(s.recvfrom(2) for _ in "ab") == [(b"he", ("192.168.1.10%d" % n, 5000)) for n in (0, 1)]
        s.sendto(b"\\x1b" + bytes(47), socket.getaddrinfo("pool.ntp.org", 123)[0][-1])
        assert int.from_bytes(s.recv(48)[40:44], "big") == 4102444800 + 7
    """
    run(a=listener, b=listener, c=caller, files=FILES, prepare=prepare)


def test_a_peer_that_was_reset_is_noticed_only_by_sending_to_it(boards):
    server = "from online import *\ns = listen(80).accept()[0]\ntime.sleep(1); machine.reset()"
    client = """
        from online import *
        time.sleep(0.1); s = dial("192.168.1.100", 80); s.settimeout(10)
        print(raises(OSError, s.recv, 1), s.send(b"x"), raises(OSError, s.recv, 1), raises(OSError, s.send, b"x"))
    """
    net = boards(server=server, client=client, files=FILES)
    home(net)
    net.run(20)
    assert net["client"].console == "(116,) 1 (104,) (128,)\n"


def test_dropped_sockets_are_collected_and_an_eleventh_is_refused(run):
    server = """
        from online import *
        def drop():
            cycle = [dial("127.0.0.1", 80), server.accept()[0]]; cycle.append(cycle)
        server = listen(80)
        for _ in range(12): raises(OSError, dial, "192.168.1.1", 80); drop()
        kept = [socket.socket() for _ in range(9)]
        assert raises(OSError, socket.socket) == (23,) and max(s.fileno() for s in kept) == 63
        assert raises(OSError, server.accept) == (23,)
        kept[0].close()
        server.accept()[0].write(b"room")
    """
    client = """
        from online import *
        time.sleep(2)
        assert dial("192.168.1.100", 80).read() == b""
        assert dial("192.168.1.100", 80).read(4) == b"room"
    """
    assert "all of its 10 sockets" in run(server=server, client=client, files=FILES, prepare=home).story()


def test_sending_nothing_times_out_as_on_a_board(run):
    source = """
        from online import *
        server = listen(80); s = dial("127.0.0.1", 80)
        assert raises(OSError, s.send, b"") == raises(OSError, s.sendall, "") == (116,) and s.write(b"") == 0
        s.settimeout(0.05)
        assert raises(OSError, s.send, b"") == raises(OSError, s.recv, 1) == (11,)
    """
    run(a=source, files=FILES, prepare=home)


def test_the_story_names_each_host_that_was_missed_once(boards, free_port):
    source = """
        from online import *
        import ntptime
        for _ in range(3): raises(OSError, dial, "worldtimeapi.test", 80); raises(OSError, dial, "broker", 1883)
        ntptime.host = "time.test"; print(ntptime.time() > 0)
    """
    net = boards(a=source, files=FILES)
    wifi = home(net)
    wifi.route("broker", 1883, to=("127.0.0.1", free_port))
    wifi.route("time.test", 80, to=("127.0.0.1", free_port))
    net.run(5)
    assert net["a"].console == "True\n"
    assert [what for *_, what in net.events if "cannot" in what] == [
        "cannot reach worldtimeapi.test:80, to which home has no route",
        f"cannot reach broker:1883, since nothing listens on 127.0.0.1:{free_port}",
    ]


def test_a_test_calls_a_server_on_a_board(boards, runtime):
    server = """
        from online import *
        server = listen(80)
        while True:
            s = server.accept()[0]; s.write(s.readline().upper() * 5000); s.close()
    """
    net = boards(a=server, files=FILES, options={"runtime": runtime})
    home(net)
    with pytest.raises(ConnectionError, match="no network"):
        net.connect("a", 80)
    net.run(3)
    with pytest.raises(ConnectionRefusedError):
        net.connect("a", 81)
    with net.connect("a", 80) as connection:
        connection.sendall(b"get\n")
        assert connection.read() == b"GET\n" * 5000


def test_only_what_is_routed_is_reached(boards, service, monkeypatch):
    calls = []
    address = service(lambda request, _: calls.append(request.recv(10)))
    source = f"""
        from online import *
        hosts = "127.0.0.1", "localhost", "db.test", "a.test"
        print([raises(OSError, dial, host, {address[1]})[0] for host in hosts])
        start = time.ticks_ms()
        print(raises(OSError, dial, "192.168.1.9", {address[1]}), (time.ticks_ms() - start) // 1000)
    """
    net = boards(a=source, files=FILES)
    home(net).route("a.test", 1, to=address)
    for name in ("socket", "getaddrinfo", "gethostbyname"):
        monkeypatch.setattr(socket, name, None)
    net.run(30)
    monkeypatch.undo()
    assert (net["a"].console, calls) == ("[104, 104, -202, 104]\n(113,) 18\n", [])
    assert "cannot look up db.test" in net.story()
    assert f"cannot reach 192.168.1.9:{address[1]}" in net.story()


@pytest.mark.parametrize("to", [("192.0.2.1", 80), ("a.test", 80), ("0.0.0.0", 80), ("", 80), ("127.0.0.1", 0), "x"])
def test_a_route_must_lead_to_a_loopback_port(boards, to):
    with pytest.raises(InputError, match="a route leads to"):
        home(boards(a="")).route("broker", 1883, to=to)


@pytest.mark.parametrize("host", ["mqtt://broker", "broker:1883", "broker/path", "broker ", "", None])
def test_a_route_must_start_from_a_bare_host(boards, host):
    with pytest.raises(InputError, match="a bare name"):
        home(boards(a="")).route(host, 1883, to=("127.0.0.1", 1883))


def test_virtual_time_stands_still_for_a_slow_service(run, service, free_port):
    def slow(request, _):
        request.recv(10)
        time.sleep(0.1)
        request.sendall(bytes(30_000))

    def prepare(net):
        wifi = home(net)
        wifi.route("10.1.2.3", 80, to=service(slow))
        wifi.route("10.1.2.3", 81, to=("localhost", free_port))
        echo = service(
            lambda request, to: time.sleep(0.05) or request[1].sendto(request[0], to), socketserver.UDPServer
        )
        wifi.route("Echo", 7, to=echo)

    source = """
        from online import *
        start = time.ticks_ms()
        s = dial("10.1.2.3", 80); s.write(b"get")
        assert s.read(30_000) == bytes(30_000)
        assert raises(OSError, dial, "10.1.2.3", 81) == (104,)
        u = socket.socket(2, 2); address = socket.getaddrinfo(b"echo", 7)[0][-1]; u.sendto(b"hi", address)
        assert u.recvfrom(9) == (b"hi", address) and time.ticks_ms() - start < 300
        assert s.read() == b""
    """
    run(a=source, files=FILES, prepare=prepare, seconds=4)


@pytest.mark.parametrize("ending", ["reset", "access point", "close"])
def test_a_service_sees_its_connection_end(boards, service, ending):
    def greet(request, _):
        request.send(b"hi")
        request.recv(1)
        ended.set()

    ended = threading.Event()
    net = boards(a="from online import *\ns = dial('db', 1)\nprint(raises(OSError, s.read))", files=FILES)
    wifi = home(net)
    wifi.route("db", 1, to=service(greet))
    net.run(3)
    assert not ended.is_set()
    if ending == "close":
        net.close()
    else:
        (net["a"].kill if ending == "reset" else wifi.power_off)()
        net.run(7)
    assert ended.wait(5)
    assert net["a"].console == ("(113,)\n" if ending == "access point" else "")


def test_boards_talk_through_mosquitto_on_virtual_time(boards, runtime, mosquitto):
    talker = """
        from online import *
        s = hello(dial("broker.local", 1883), b"talker", keepalive=4); time.sleep(1)
        for _ in range(5):
            s.write(packet(48, text(b"to/you") + b"%d" % time.ticks_ms())); time.sleep(1)
        start = time.ticks_ms()
        print(s.read(), round((time.ticks_ms() - start) / 1000))
    """
    listener = """
        from online import *
        s = hello(dial("broker.local", 1883), b"listener")
        s.write(packet(130, b"\\0\\1" + text(b"to/+") + b"\\0")); s.read(5)
        while True:
            payload = s.read(s.read(2)[1])[8:]
            print(time.ticks_ms() - int(payload) if payload.isdigit() else payload)
    """
    net = boards(talker=talker, listener=listener, files=FILES, options={"runtime": runtime})
    port = urlsplit(mosquitto).port
    home(net).route("broker.local", 1883, to=("127.0.0.1", port))
    net.run(15)
    assert net["listener"].console == "5\n" * 5
    assert net["talker"].console == "b'' 5\n"  # It was dropped after 1.5 times its keepalive.
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port)
    client.publish("to/all", "host")
    net.run_until(lambda: net["listener"].console.endswith("b'host'\n"), 60)
    client.disconnect()


def test_a_slow_broker_is_waited_for_however_many_publishes_went_unanswered(boards, service):
    def broker(request, _):
        while data := request.recv(4096):
            if data[0] == 16 or data.endswith(b"\xc0\0"):
                time.sleep(0.15)
                request.send(b"\x20\2\0\0" if data[0] == 16 else b"\xd0\0")

    source = """
        from online import *
        s = hello(dial("broker", 1883), b"a"); s.setblocking(False)
        for _ in range(20): s.write(packet(48, text(b"topic"))); s.read(1); time.sleep_ms(10)
        s.write(b"\\xc0\\0"); time.sleep_ms(6)
        print(s.read(2))
    """
    net = boards(a=source, files=FILES)
    home(net).route("broker", 1883, to=service(broker))
    net.run(3)
    assert net["a"].console == "b'\\xd0\\x00'\n"


@pytest.fixture(scope="module")
def certificates():
    authority = trustme.CA()
    server, client = authority.issue_cert("db.test"), authority.issue_cert("board.test")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = ssl.CERT_REQUIRED
    files = {"ca.der": ssl.PEM_cert_to_DER_cert(authority.cert_pem.bytes().decode())}
    files["other.pem"] = trustme.CA().cert_pem.bytes()
    for name, each in (("client", client), ("server", server)):
        files |= {f"{name}.pem": each.cert_chain_pems[0].bytes(), f"{name}.key": each.private_key_pem.bytes()}
    return context, FILES | files


def test_tls_verifies_as_mbedtls_does(run, service, certificates):
    context, files = certificates

    def greet(request, _):
        try:
            with context.wrap_socket(request, server_side=True) as secure:
                secure.sendall(secure.recv(10).upper())
        except OSError:
            pass

    source = """
        from online import *
        import ssl
        def call(name="db.test", ca="ca.der", identity=True):
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT); context.verify_mode = ssl.CERT_REQUIRED
            if ca: context.load_verify_locations(ca)
            if identity: context.load_cert_chain("client.pem", "client.key")
            s = context.wrap_socket(dial("db.test", 443), server_hostname=name)
            s.write(b"hello")
            return s.read()
        assert "starts in the future" in raises(ValueError, call)[0]
        machine.RTC().datetime((2026, 1, 1, 0, 0, 0, 0, 0))
        assert call() == b"HELLO"
        assert "does not match" in raises(ValueError, call, name="other.test")[0]
        assert "not correctly signed" in raises(ValueError, call, ca="other.pem")[0]
        assert raises(OSError, call, ca=None) == (-30336, "MBEDTLS_ERR_SSL_CA_CHAIN_REQUIRED")
        assert raises(OSError, call, identity=False)[0] == -30592
        assert raises(ValueError, call, name=None) == ("CERT_REQUIRED requires server_hostname",)
        assert raises(ValueError, call, ca="online.py") == ("invalid cert",)
    """
    run(a=source, files=files, prepare=lambda net: home(net).route("db.test", 443, to=service(greet)), seconds=4)


def test_tls_between_boards_shakes_hands_without_blocking(run, certificates):
    server = """
        from online import *
        import ssl
        s = ssl.wrap_socket(listen(443).accept()[0], server_side=True, key="server.key", cert="server.pem")
        s.write(s.readline() * 3000); s.close()
    """
    client = """
        from online import *
        import ssl
        time.sleep(0.1)
        plain = socket.socket(); plain.setblocking(False); raises(OSError, plain.connect, ("192.168.1.100", 443))
        s = ssl.wrap_socket(plain, do_handshake=False)
        poller = select.poll(); poller.register(s, select.POLLOUT)
        turns, data = 0, b""
        while poller.poll() and s.write(b"ping\\n") is None: turns += 1
        poller.modify(s, select.POLLIN)
        while poller.poll() and (more := s.read(1000)) != b"": data += more or b""
        assert (turns, s.cipher()[1]) == (2, "TLSv1.2") and data == b"ping\\n" * 3000
    """
    run(server=server, client=client, files=certificates[1], prepare=home)


def test_tls_reaches_mosquitto(run, secure):
    source = f"""
        from online import *
        import ssl
        machine.RTC().datetime((2026, 1, 1, 0, 0, 0, 0, 0))
        s = ssl.wrap_socket(dial("broker", 8883), cert_reqs=2, cadata=open("ca").read(), server_hostname="127.0.0.1")
        login = text(b"a") + text(b"field") + text(b"{secure.password}")
        s.write(packet(16, text(b"MQTT") + b"\\4\\xc2\\0\\0" + login))
        s.setblocking(False); time.sleep_ms(10)
        assert s.read(4) == b"\\x20\\2\\0\\0"
    """
    to = ("127.0.0.1", urlsplit(secure.url).port)
    files = FILES | {"ca": secure.ca_file.read_bytes()}
    run(a=source, files=files, prepare=lambda net: home(net).route("broker", 8883, to=to), seconds=3)

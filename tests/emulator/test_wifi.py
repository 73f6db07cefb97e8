"""Stations and access points, and what they do to ESP-NOW."""

import pytest

from sink_controller.errors import InputError

STATION = """\
import machine, network, time
sta = network.WLAN(0); sta.active(True)
def join(*args):
    sta.connect(*args or ("home", "secret12"))
    while not sta.isconnected(): time.sleep_ms(10)
def statuses(seconds):
    seen = []
    for _ in range(seconds * 10):
        if seen[-1:] != [sta.status()]: seen.append(sta.status())
        time.sleep_ms(100)
    return seen
"""
FILES = {"station.py": STATION}


def home(net):
    return net.add_access_point("home", "secret12", channel=6)


def test_a_station_scans_joins_and_leaves(run):
    def prepare(net):
        home(net)
        net.add_access_point("cafe", channel=11, place=(10, 0))
        net.add_access_point("far", place=(500, 0))

    source = """
        from station import *
        assert (sta.status(), sta.ifconfig()) == (network.STAT_IDLE, ("0.0.0.0",) * 4)
        start = time.ticks_ms()
        found = [each[:1] + each[2:] for each in sta.scan()]
        assert found == [(b"cafe", 11, -40, 0, False), (b"home", 6, -60, 3, False)], found
        assert time.ticks_ms() - start == 2400 and sta.config("channel") == 1
        sta.connect("home", "secret12")
        assert sta.status() == network.STAT_CONNECTING and sta.scan() == []
        assert raises(OSError, sta.connect, "home", "secret12") == ("Wifi Internal State Error",)
        while not sta.isconnected(): time.sleep_ms(10)
        assert time.ticks_ms() - start == 2400 + 6 * 120 + 50 + 1000
        assert sta.ifconfig() == ("192.168.1.100", "255.255.255.0", "192.168.1.1", "192.168.1.1")
        assert (sta.status(), sta.status("rssi"), sta.config("channel"), sta.config("ssid")) == (1010, -60, 6, "home")
        raises(RuntimeError, sta.config, channel=1)
        sta.disconnect()
        assert (sta.status(), sta.isconnected(), sta.ipconfig("addr4")[0]) == (network.STAT_IDLE, False, "0.0.0.0")
        sta.ipconfig(addr4="192.168.1.7/24", gw4="192.168.1.1")
        start = time.ticks_ms()
        join()
        assert time.ticks_ms() - start == 120 + 50 and not sta.ipconfig("dhcp4")
    """
    assert run(a=source, files=FILES, prepare=prepare)["a"].ip == "192.168.1.7"


@pytest.mark.parametrize(
    ("setup", "expected", "why"),
    [
        ("sta.connect('hut', 'secret12')", [1001, 201], "no access point of that name"),
        ("sta.connect('home', 'wrong')", [1001, 202, 1001], "the password is wrong"),
        ("sta.config(reconnects=0); sta.connect('home', 'wrong')", [1001, 15], "the password is wrong"),
        ("sta.connect('home')", [1001, 210], "it needs a password"),
        ("sta.connect('home', 'secret12', bssid=b'other!')", [1001, 201], "no access point of that name"),
    ],
)
def test_a_failure_to_join_has_its_status_and_an_event(boards, setup, expected, why):
    net = boards(a=f"from station import *\n{setup}\nprint(statuses(11))", files=FILES)
    home(net)
    net.run(12)
    assert net["a"].console == f"{expected}\n"
    assert why in net.story()


def test_a_station_misses_its_access_point_after_six_seconds_and_follows_it_to_another_channel(boards):
    net = boards(a="from station import *\njoin()\nprint(statuses(30), sta.config('channel'))", files=FILES)
    wifi = home(net)
    net.run(5)
    assert wifi.stations == {"a": "192.168.1.100"}
    wifi.power_off()
    net.run_until(lambda: net["a"].ip is None, 10)
    assert net.now_us == 11_000_000
    net.run(5)
    wifi.power_on(channel=11)
    net.run(20)
    assert net["a"].console == "[1010, 1001, 201, 1010] 11\n"


@pytest.mark.parametrize(
    ("gateway", "channel", "least", "most"),
    [
        ("join()", 6, 5, 45),
        ("join(); sta.config(pm=sta.PM_NONE)", 6, 100, 100),
        ("network.WLAN(1).active(True); join()", 6, 100, 100),
        ("join(); sta.config(pm=sta.PM_NONE)", 1, 0, 0),
        ("sta.config(pm=sta.PM_NONE); sta.connect('hut', 'secret12')", 1, 1, 15),
    ],
)
def test_joining_breaks_espnow_by_channel_and_by_saving_power(boards, gateway, channel, least, most):
    sensor = f"""
        #radio
        wlan.config(channel={channel}); mac = open("gate", "rb").read(); e.add_peer(mac)
        time.sleep(3)
        print(sum([time.sleep_ms(173) or e.send(mac, b"x") for _ in range(100)]))
    """
    net = boards(gate=f"#radio\nfrom station import *\n{gateway}", sensor=sensor, files=FILES)
    home(net)
    net.run(25)
    assert least <= int(net["sensor"].console) <= most


def test_saving_power_saves_power_and_a_dozing_station_can_still_send(boards):
    send = "\ntime.sleep(1.05); e.send(ALL, b'hi')"
    net = boards(
        saver="#radio\nfrom station import *\njoin()" + send,
        waker="#radio\nfrom station import *\njoin(); sta.config(pm=0); print(e.recv()[1])",
        files=FILES,
    )
    home(net)
    net.run(4)
    before = {board.id: board.radio_on_s for board in net}
    net.run(10.24)
    assert net["saver"].radio_on_s - before["saver"] == pytest.approx(100 * 0.005)
    assert net["waker"].radio_on_s - before["waker"] == pytest.approx(10.24)
    assert net["waker"].console == "b'hi'\n"


def test_a_board_is_an_access_point_for_another(run):
    host = """
        import network, socket
        ap = network.WLAN(network.AP_IF)
        ap.config(essid="hut", password="password", authmode=network.AUTH_WPA2_PSK, channel=3)
        ap.active(True)
        server = socket.socket(); server.bind(("", 80)); server.listen(1)
        client, address = server.accept()
        assert ap.isconnected() and ap.status("stations") == [(open("guest", "rb").read(), address[0])]
        client.write(address[0]); client.close()
    """
    guest = """
        from station import *
        import socket
        join("hut", "password")
        s = socket.socket(); s.connect((sta.ifconfig()[2], 80))
        assert (s.read(), sta.config("channel"), sta.status("rssi")) == (b"192.168.4.2", 3, -40)
    """
    run(host=host, guest=guest, files=FILES)


def test_a_cut_link_takes_a_station_off_a_boards_access_point(boards):
    host = "import network; ap = network.WLAN(1); ap.active(True); ap.config(ssid='hut')"
    net = boards(host=host, guest="from station import *\njoin('hut')", files=FILES)
    net.run_until(lambda: net["guest"].ip, 5)
    net.cut_link("host", "guest")
    net.run(10)
    assert net["guest"].ip is None
    net.restore_link("host", "guest")
    net.run_until(lambda: net["guest"].ip, 5)


def test_settings_belong_to_their_interface(run):
    source = """
        import network
        sta, ap = network.WLAN(0), network.WLAN(1)
        sta.config(dhcp_hostname="x")
        assert (network.hostname(), sta.config("hostname"), sta.config("bandwidth")) == ("x", "x", sta.BANDWIDTH_40)
        assert ap.config("ssid") == "ESP_000002" and ap.config("mac") == b"\\x24\\x6f\\x28\\0\\0\\2"
        assert raises(OSError, sta.config, ssid="x") == ("AP required",)
        assert raises(OSError, ap.config, "reconnects") == ("STA required",)
        assert raises(OSError, ap.config, security=3, key="short") == ("Wifi Invalid Password",)
        assert raises(ValueError, ap.config, "key") == ("unknown config param",)
        assert raises(OSError, sta.connect, "home") == ("Wifi Not Started",)
        assert raises(OSError, sta.scan) == ("STA must be active",)
        sta.active(True)
        assert raises(OSError, ap.config, ssid="x") == ("Wifi Invalid Mode",)
        sta.config(txpower=8.5, reconnects=3)
        assert (sta.config("txpower"), sta.config("reconnects"), ap.status()) == (8.5, 3, None)
    """
    run(a=source, options={"macs": {"a": "24:6F:28:00:00:01"}})


@pytest.mark.parametrize(
    ("macs", "message"),
    [
        ({"a": "24:6f:28"}, "six bytes"),
        ({"a": b"\1\0\0\0\0\0"}, "group's address"),
        ({"c": bytes(6)}, "no board"),
        ({"a": bytes(6), "b": bytes(6)}, "same MAC"),
    ],
)
def test_a_bad_mac_is_refused(fleet, macs, message):
    with pytest.raises(InputError, match=message):
        fleet({"main.py": ""}, {"a": (0, 0), "b": (1, 0)}, macs=macs)


@pytest.mark.parametrize(
    "options", [{"ssid": ""}, {"channel": 14}, {"subnet": "10.0.0.1"}, {"boards": ["b"]}, {"place": (1,)}]
)
def test_a_bad_access_point_is_refused(boards, options):
    with pytest.raises(InputError):
        boards(a="").add_access_point(**{"ssid": "home"} | options)


def test_a_soft_reset_keeps_wifi_pins_and_the_watchdog_and_closes_sockets_and_files(boards, runtime):
    source = """
        import espnow, machine, network, socket, time
        sta, e = network.WLAN(0), espnow.ESPNow()
        print(machine.reset_cause(), sta.isconnected(), sta.config("channel"), e.active(), machine.Pin(5).value())
        if machine.reset_cause() == machine.PWRON_RESET:
            from station import join
            join(); e.active(True); machine.Pin(5, machine.Pin.OUT, value=1)
            server = socket.socket(); server.bind(("", 80)); server.listen(1); client = server.accept()
            log = open("log", "w"); log.write("unflushed")
            machine.WDT(timeout=2000)
            machine.soft_reset()
    """
    net = boards(a=source, files=FILES, options={"runtime": runtime})
    home(net)
    net.run(3)
    assert net.connect("a", 80).read() == b""
    net.run(5)
    assert net["a"].console.splitlines() == ["1 False 1 False 0", "5 True 6 False 1", "3 False 1 False 0"]
    assert net["a"].files["log"] == b"unflushed"


def test_a_long_light_sleep_loses_the_network(boards):
    source = """
        from station import *
        join()
        for ms in (1000, 7000):
            machine.lightsleep(ms); print(statuses(2))
    """
    net = boards(a=source, files=FILES)
    home(net)
    net.run(20)
    assert net["a"].console == "[1010]\n[1010, 1001, 1010]\n"

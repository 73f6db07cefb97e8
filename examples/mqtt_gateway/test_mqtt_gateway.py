import json
import shutil
import socket
import subprocess
import threading

import paho.mqtt.client as mqtt
import pytest

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")
pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")

FIELD = {"gateway": (0, 0), "shed": (40, 0), "pond": (0, 60)}
SENSORS = ("shed", "pond")


class Broker:
    """A real Mosquitto on loopback, with a subscriber that keeps what the gateway publishes."""

    def __init__(self):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.messages = []

    def start(self):
        # With no configuration file it listens on loopback only, and asks for no password.
        self.process = subprocess.Popen([MOSQUITTO, "-p", str(self.port)], stderr=subprocess.PIPE, text=True)
        assert any(line.endswith(" running\n") for line in self.process.stderr), "Mosquitto did not start"
        subscribed = threading.Event()
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _, __, message: self.messages.append(message)
        self.client.connect("127.0.0.1", self.port)
        self.client.subscribe("sensors/+")
        self.client.loop_start()
        assert subscribed.wait(10)

    def stop(self):
        self.client.disconnect()
        self.client.loop_stop()
        self.process.kill()
        self.process.communicate()

    def readings(self, board):
        """Millivolts by number."""
        own = [json.loads(each.payload) for each in self.messages if each.topic == "sensors/" + board.mac.hex()]
        return {each["number"]: each["millivolts"] for each in own}


@pytest.fixture
def broker():
    broker = Broker()
    broker.start()
    yield broker
    broker.stop()


@pytest.fixture
def net(fleet):
    def by_role(board_id):
        return "sensor" if board_id in SENSORS else "gateway"

    return fleet(by_role, nodes=FIELD, macs={"gateway": "24:6f:28:00:00:01"}, loss=0.05, drift_ppm=2000)


@pytest.fixture
def wifi(net, broker):
    wifi = net.add_access_point("home", "correct horse", channel=6)
    wifi.route("broker.local", 1883, to=("127.0.0.1", broker.port))
    return wifi


def catch_up(net, broker):
    """Run until the broker has had every reading that was ever taken. A sensor takes one in each boot."""

    def has_all():
        return all(set(broker.readings(net[name])) == set(range(net[name].boots)) for name in SENSORS)

    net.run(1)
    net.run_until(has_all, timeout_s=180)


def test_readings_reach_the_broker_and_cost_little(net, wifi, broker):
    net["shed"].adc[34] = 1.5
    net.run(570)
    catch_up(net, broker)
    assert set(broker.readings(net["shed"]).values()) == {1500}
    assert net["shed"].radio_on_s < 3  # A gateway that saved power would have it search the channels at each wake.


def test_no_reading_is_lost_while_the_broker_is_away(net, wifi, broker):
    net.run(90)
    catch_up(net, broker)
    broker.stop()
    net.run(300)
    assert "not published" in net["gateway"].console
    broker.start()
    catch_up(net, broker)


@pytest.mark.parametrize("channel", [6, 11])
def test_no_reading_is_lost_while_the_access_point_is_away(net, wifi, broker, channel):
    net.run(90)
    catch_up(net, broker)
    wifi.power_off()
    net.run(300)
    assert len(broker.readings(net["pond"])) <= net["pond"].boots - 4
    wifi.power_on(channel=channel)
    catch_up(net, broker)
    assert net["gateway"].boots == 1

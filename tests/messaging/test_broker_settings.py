import subprocess
import sys

import pytest

from sink_controller.errors import InputError
from sink_controller.messaging.broker_settings import BrokerSettings, broker_settings, parse_url
from sink_controller.site.scenario import scenario_from


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    monkeypatch.setenv("WSN3D_BROKER_PASSWORD", "from the environment")
    return lambda **broker: scenario_from({"nodes": {"count": 3}, "broker": broker}, tmp_path / "farm.toml")


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("mqtt://pi", ("pi", 1883, False)),
        ("mqtts://pi/", ("pi", 8883, True)),
        (" MQTT://Pi:99 ", ("pi", 99, False)),
        ("mqtt://[::1]:99", ("::1", 99, False)),
    ],
)
def test_urls(url, address):
    assert parse_url(url) == address


@pytest.mark.parametrize(
    "url",
    [
        "",
        "pi",
        "pi:1883",
        "http://pi",
        "mqtt://",
        "mqtt://pi:x",
        "mqtt://pi:0",
        "mqtt://pi:70000",
        "mqtt://[",
        "mqtt://a..b",
        "mqtt://pi/farm",
    ],
)
def test_a_bad_url_shows_the_right_form(url):
    with pytest.raises(InputError, match="mqtt://HOST"):
        BrokerSettings(url)


@pytest.mark.parametrize(
    "url", ["mqtt://me:hunter2@pi", "me:hunter2@pi", "mqtt://me:hunter2/#@pi", "mqtt://pi?password=hunter2"]
)
def test_a_password_in_the_url_is_refused_unseen(url):
    with pytest.raises(InputError, match="password_file") as caught:
        BrokerSettings(url)
    assert "hunter2" not in str(caught.value)


def test_the_option_wins_over_the_scenario_and_one_is_needed(scenario):
    assert broker_settings(scenario(url="mqtt://a"), None).url == "mqtt://a"
    assert broker_settings(scenario(url="mqtt://a"), "mqtt://b").url == "mqtt://b"
    with pytest.raises(InputError, match="--broker"):
        broker_settings(scenario(), None)


def test_the_environment_serves_a_user_with_no_password_file(scenario):
    settings = broker_settings(scenario(user="field"), "mqtt://a")
    assert settings.password == "from the environment"
    assert "environment" not in repr(settings)
    assert broker_settings(scenario(), "mqtt://a").password is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["", "\n", "\r\n\r\n"])
def test_password_files_as_editors_save_them(scenario, tmp_path, encoding, end):
    (tmp_path / "secret").write_bytes(f"två ord {end}".encode(encoding))
    assert broker_settings(scenario(user="field", password_file="secret"), "mqtt://a").password == "två ord "


@pytest.mark.parametrize("content", [None, b"", b"hunter2\nmore\n", b"hunter2\xe5"])
def test_a_bad_password_file_is_named_but_not_shown(scenario, tmp_path, content):
    if content is not None:
        (tmp_path / "secret").write_bytes(content)
    with pytest.raises(InputError, match="secret") as caught:
        broker_settings(scenario(user="field", password_file="secret"), "mqtt://a")
    assert "hunter2" not in str(caught.value)


def test_a_password_needs_a_user(scenario, tmp_path):
    (tmp_path / "secret").write_text("hunter2")
    with pytest.raises(InputError, match="user"):
        broker_settings(scenario(password_file="secret"), "mqtt://a")


def test_an_authority_without_tls_is_a_mistake(scenario, tmp_path):
    (tmp_path / "ca.pem").touch()
    with pytest.raises(InputError, match="mqtts://"):
        broker_settings(scenario(url="mqtt://a", ca_file="ca.pem"), None)


def test_the_transport_loads_no_numpy():
    code = (
        "import sys, sink_controller.messaging.paho_transport, wsn3d.brokers.private; sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

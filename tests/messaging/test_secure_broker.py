"""TLS and passwords, on a real Mosquitto that runs the configuration of examples/deploy."""

import shlex
import subprocess
import traceback
from dataclasses import replace
from pathlib import Path

import pytest

from sink_controller.errors import InputError
from sink_controller.messaging.transport import Message
from wsn3d.brokers.private import listen_command

EXAMPLE = Path(__file__).parents[2] / "examples/deploy/mosquitto.conf"


def test_messages_pass_over_tls(dial, secure):
    sender, listener = dial(secure), dial(secure)
    listener.subscribe("a")
    payloads = [b"1", bytes(3_000_000), *(b"%d" % n for n in range(200))]
    for payload in payloads:
        sender.publish(Message("a", payload))
    assert [listener.receive(20).payload for _ in payloads] == payloads


@pytest.mark.parametrize("patient", [False, True])
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"password": "hunter2 wrong"}, "refused user 'field'.*WSN3D_BROKER_PASSWORD"),
        ({"password": None}, "refused user 'field' and no password"),
        ({"user": None, "password": None}, "refused a client with no user name"),
        ({"ca_file": None}, "certificate .* is not trusted.*broker.ca_file"),
        ({"ca_file": Path("absent.pem")}, "broker.ca_file absent.pem: No such file"),
        ({"ca_file": EXAMPLE}, "broker.ca_file .* holds no certificate"),
    ],
)
def test_a_refusal_names_its_cure_and_never_the_password(dial, secure, change, expected, patient):
    with pytest.raises(InputError, match=expected) as caught:
        dial(replace(secure, **change), patient=patient)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


def test_a_certificate_for_another_name_is_refused(dial, secure):
    with pytest.raises(InputError, match="not trusted: Hostname mismatch"):
        dial(replace(secure, url=secure.url.replace("127.0.0.1", "localhost")))


def test_the_wrong_scheme_suggests_the_other(dial, secure, mosquitto):
    with pytest.raises(InputError, match="use mqtts://"):
        dial(secure.url.replace("mqtts", "mqtt"))
    with pytest.raises(InputError, match="use mqtt://"):
        dial(mosquitto.replace("mqtt", "mqtts"))


def test_the_listening_command_works_without_holding_the_password(dial, secure, tool, tmp_path):
    sender = dial(secure)
    sender.publish(Message("wsn3d/farm/status", b"up", retain=True))
    sender.close()
    command = listen_command(secure, "wsn3d/farm/#")  # other tests leave retained messages on this broker
    assert "hunter2" not in command
    (tmp_path / "mosquitto_sub").write_text(f"-P {secure.password}\n")
    program, *words = shlex.split(command, comments=True)
    variables = {"XDG_CONFIG_HOME": str(tmp_path)}
    shown = subprocess.run([tool(program), *words, "-C", "1", "-W", "20"], env=variables, capture_output=True)
    assert shown.stdout == b"wsn3d/farm/status up\n", shown.stderr

"""Where the broker is and how to log in. The password appears in no repr, message or command line."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import urlsplit

from ..errors import InputError

if TYPE_CHECKING:
    from ..site.scenario import Scenario

PASSWORD_VARIABLE = "WSN3D_BROKER_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Address(NamedTuple):
    host: str
    port: int
    tls: bool


@dataclass(frozen=True)
class BrokerSettings:
    url: str
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None

    def __post_init__(self) -> None:
        parse_url(self.url)

    @property
    def address(self) -> Address:
        return parse_url(self.url)


def parse_url(url: str) -> Address:
    # Judged on the raw text: a password with "/" or "#" in it hides from a URL parser, and would be echoed below.
    if "@" in url or "?" in url:
        raise InputError(
            "the broker's URL (--broker or broker.url) must not hold a user, a password or a query, since URLs show up "
            f"in logs and process lists. Set broker.user, and give the password in broker.password_file or "
            f"{PASSWORD_VARIABLE}."
        )
    bad = InputError(
        f"the broker's URL (--broker or broker.url) is {url!r}. "
        "Write it as mqtt://HOST[:PORT], or mqtts://HOST[:PORT] for TLS, with a port from 1 to 65535."
    )
    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise bad from None
    if parts.scheme not in _PORTS or not host or " " in host or port == 0 or parts.path.strip("/") or parts.fragment:
        raise bad
    return Address(host, port or _PORTS[parts.scheme], parts.scheme == "mqtts")


def broker_settings(scenario: "Scenario", url_override: str | None = None) -> BrokerSettings:
    """The scenario's [broker] table, with --broker in place of its URL if given."""
    table = scenario.broker
    url = url_override or table.url
    if not url:
        raise InputError("no broker is named. Give --broker mqtt://HOST:PORT, or set url in the scenario's [broker].")
    if table.password_file is not None and not table.user:
        raise InputError("broker.password_file is set but broker.user is not. Set broker.user too.")
    if table.ca_file is not None and not url_override and not parse_url(url).tls:
        raise InputError("broker.ca_file is set, but broker.url is mqtt://, which has no TLS. Write mqtts:// instead.")
    password = None
    if table.user:
        password = read_password(table.password_file) if table.password_file else os.environ.get(PASSWORD_VARIABLE)
    return BrokerSettings(url, table.user or None, password or None, table.ca_file)


def read_password(file: Path) -> str:
    """The file's one line. Spaces count as part of the password; line ends and a byte order mark do not."""
    cure = "It must be a text file with the password as its only line."
    try:
        raw = file.read_bytes()
        text = raw.decode("utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read broker.password_file {file}: {error.strerror}. {cure}") from None
    except UnicodeError:
        raise InputError(f"broker.password_file {file} is not UTF-8. {cure}") from None
    lines = [line for line in text.replace("\r", "\n").split("\n") if line.strip()]
    if len(lines) != 1:
        raise InputError(f"broker.password_file {file} has {len(lines)} lines. {cure}")
    return lines[0]

"""The broker of a running network, for a command that is given only the network's folder."""

import os
from pathlib import Path

from sink_controller.messaging.broker_settings import PASSWORD_VARIABLE, BrokerSettings, read_password
from sink_controller.service.store_reader import BrokerRecord


def broker_of(known: BrokerRecord, url: str | None) -> BrokerSettings:
    """The one that its controller uses, unless `url` names another."""
    file, user = known.password_file, known.user
    password = read_password(Path(file)) if file else os.environ.get(PASSWORD_VARIABLE) if user else None
    return BrokerSettings(url or known.url, user, password, Path(known.ca_file) if known.ca_file else None)

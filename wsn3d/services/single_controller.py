"""Refuse to start a second controller of one name on one broker: both would answer the same bridges."""

import logging
import time
from collections.abc import Callable
from contextlib import closing

from sink_controller.errors import InputError
from sink_controller.messaging.payloads import Batch, ControllerStatus, parse
from sink_controller.messaging.topics import Topics
from sink_controller.messaging.transport import Message, Transport
from sink_controller.site.site import Site

_RETAINED_S = 0.1
_ANSWER_S = 3

log = logging.getLogger(__name__)


def require_no_controller(site: Site, connect: Callable[[], Transport]) -> None:
    """A retained status may be left over from a broker that was killed, so only an answer proves a controller."""
    site.scenario.require_sinks()
    name, sink = site.scenario.name, site.sink_ids[0]
    topics = Topics(name)
    with closing(connect()) as transport:
        transport.subscribe(topics.status, topics.sink(sink, "ack"))
        deadline = time.monotonic() + _RETAINED_S
        while (left_s := deadline - time.monotonic()) > 0 and (message := transport.receive(left_s)):
            if message.topic != topics.status and not message.retain:
                raise InputError(
                    f"a controller of the network {name} is running on this broker already. "
                    "Stop it, or give this network another name: --set name=OTHER"
                )
            try:
                if message.retain and parse(ControllerStatus, message.payload).state not in ("stopped", "offline"):
                    transport.publish(Message(topics.sink(sink, "batch"), Batch(number=0, time_ms=0).to_bytes()))
                    deadline = time.monotonic() + _ANSWER_S
            except ValueError as error:
                log.warning("ignored the retained message on %s: %s", message.topic, error)

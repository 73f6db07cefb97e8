"""Hand an update to the bridges."""

import time
from collections.abc import Sequence
from contextlib import suppress

from sink_controller.messaging.payloads import parse
from sink_controller.messaging.topics import Topics
from sink_controller.messaging.transport import Transport
from sink_controller.messaging.updates import Receipt, Update


def publish_update(
    transport: Transport, network: str, update: Update, sinks: Sequence[str], timeout_s: float
) -> list[str]:
    """Returns the sinks whose bridges have not said, in that time, that they have it on disk."""
    topics = Topics(network)
    transport.subscribe(topics.every("sink", "update"))
    transport.publish(update.to_message(network))
    waiting, deadline = list(sinks), time.monotonic() + timeout_s
    while waiting and (left_s := deadline - time.monotonic()) > 0:
        if message := transport.receive(left_s):
            with suppress(ValueError):
                if parse(Receipt, message.payload).number == update.number:
                    waiting.remove(topics.split(message.topic)[0])
    return waiting

"""An MQTT client that reconnects after an OSError, for as long as it takes.

As on a board, it does not subscribe again, and it waits for ever for the ack of a message that was lost with its link.
"""

import time

from . import simple

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class MQTTClient(simple.MQTTClient):
    DELAY = 2
    DEBUG = False

    def delay(self, i: int) -> None:
        time.sleep(self.DELAY)

    def log(self, in_reconnect: bool, e: BaseException) -> None:
        if self.DEBUG:
            print("mqtt reconnect:" if in_reconnect else "mqtt:", repr(e))

    def reconnect(self) -> int:
        failures = 0
        while True:
            try:
                return self.connect(False)
            except OSError as error:
                self.log(True, error)
            failures += 1
            self.delay(failures)

    def _attempt(self, call: Any, *arguments: Any) -> tuple[bool, Any]:
        """Whether it worked, and its result. If it did not, the client is connected anew."""
        try:
            return True, call(self, *arguments)
        except OSError as error:
            self.log(False, error)
        self.reconnect()
        return False, None

    def publish(self, topic: str | bytes, msg: Any, retain: bool = False, qos: int = 0) -> None:
        while not self._attempt(simple.MQTTClient.publish, topic, msg, retain, qos)[0]:
            pass

    def wait_msg(self) -> int | None:
        worked = False
        while not worked:
            worked, kind = self._attempt(simple.MQTTClient.wait_msg)
        return kind

    def check_msg(self, attempts: int = 2) -> int | None:
        for _ in range(attempts):
            self.sock.setblocking(False)
            worked, kind = self._attempt(simple.MQTTClient.wait_msg)
            if worked:
                return kind
        return None

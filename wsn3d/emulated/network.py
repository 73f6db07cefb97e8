"""The whole loop in one process: controller, broker connections, bridges and the emulated fleet."""

import json
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sink_controller.messaging.memory import MemoryBroker
from sink_controller.messaging.topics import Topics
from sink_controller.messaging.transport import Message, Transport
from sink_controller.planning.strategies import strategy_of
from sink_controller.service import preflight
from sink_controller.service.controller import Controller, last_will
from sink_controller.service.events import Event
from sink_controller.service.store import Store

from ..services.single_controller import require_no_controller
from ..sites import ScenarioLike, site_of
from .emulation import Emulation

Connect = Callable[..., Transport]  # takes an optional last will


class Published(NamedTuple):
    topic: str
    payload: Any  # the JSON, parsed


class Network(Emulation):
    """A scenario (a file, or its tables as a dict) running on emulated boards. Use it as a context manager.

    `fleet` has the boards, `tally` the count of rounds and readings, and `messages` the last `history` MQTT messages.
    With no `out`, the store is kept in memory. With no `connect`, the broker is in this process.
    """

    _cure_for_silence = "Let this user read and write wsn3d/# in the broker's access list, or raise --timeout."

    def __init__(
        self,
        scenario: ScenarioLike,
        overrides: Sequence[str] = (),
        *,
        out: Path | None = None,
        connect: Connect | None = None,
        controller: bool = True,
        install: bool = False,
        history: int = 10_000,
        **options: Any,
    ) -> None:
        site = site_of(scenario, overrides)
        self._connect: Connect = connect or MemoryBroker().connect
        if connect:
            require_no_controller(site, connect)
        super().__init__(site, self._connect, history=max(history, 100), **options)
        self.messages: deque[Published] = deque(maxlen=history)
        self.on_event: Callable[[Event], None] | None = None
        self.controller: Controller | None = None
        self.out = out
        self._controller_site, self._install = site, install
        self._controller_connection: Transport | None = None
        self._listener: Transport | None = None
        if not controller:
            self._down.add("controller-down")

    def _open(self) -> None:
        if self.messages.maxlen:
            self._listener = self._connect()
            self._resources.callback(self._listener.close)
            self._listener.subscribe(f"{Topics(self._site.scenario.name).root}/#")
        self.store = Store.open(self.out, durable=False)
        self._resources.callback(self.store.close)
        self.store.put_fact("emulated", True)
        self._resources.callback(self._stop_controller, False)
        if not self._down:
            self._start_controller()
        super()._open()

    def _meet(self) -> None:
        if self.controller:
            super()._meet()

    def _start_controller(self) -> None:
        site = self._controller_site
        preflight.require_runnable(site)
        strategy = strategy_of(site.scenario)
        self._controller_connection = self._connect(last_will(site, self.store))
        self.controller = Controller(site, strategy, self.store, self._controller_connection, self._install)
        self.controller.on_event = lambda event: self.on_event(event) if self.on_event else None

    def _stop_controller(self, is_killed: bool) -> None:
        controller, connection = self.controller, self._controller_connection
        self.controller = self._controller_connection = None
        if connection and is_killed:
            self.store.rollback()
            connection.abort()
        elif connection:
            if controller:
                controller.stop()
            connection.close()

    def restart_controller(self, scenario: ScenarioLike | None = None, install: bool = False) -> None:
        """Kill the controller and start it again from its store, on an edited scenario if one is given."""
        self.set_down("controller-down", True)
        self._controller_site = self._controller_site if scenario is None else site_of(scenario)
        self._install = install
        self.set_down("controller-down", False)

    def set_down(self, kind: str, is_down: bool) -> None:
        if kind == "controller-down" and is_down:
            self._stop_controller(True)
        elif kind == "controller-down" and self.controller is None:
            self._start_controller()
        super().set_down(kind, is_down)

    def _is_severed(self) -> bool:
        return "broker-down" in self._down

    def _serve(self, timeout_s: float) -> bool:
        return bool(self.controller and self.controller.pump(timeout_s))

    def settle(self) -> None:
        super().settle()
        while self._listener and (message := self._listener.receive(0)):
            self.messages.append(_published(message))


def _published(message: Message) -> Published:
    try:
        return Published(message.topic, json.loads(message.payload))
    except ValueError:
        return Published(message.topic, message.payload)

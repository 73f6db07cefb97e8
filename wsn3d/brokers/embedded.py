"""Run amqtt on loopback until stdin speaks or closes. Argument: the port (0 for any).

Stock amqtt 0.12 passes each message through two queues and several tasks. That is slow, and it loses whatever is still
queued when a client leaves. It also gives a new client the retained messages of everyone else's subscriptions. The
subclass below cures these through amqtt's private methods, which is why pyproject.toml holds it to one minor version.
"""

import asyncio
import logging
import os
import socket
import sys
import warnings
from functools import partial
from typing import Any

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.mqtt.puback import PubackPacket
from amqtt.mqtt.publish import PublishPacket

# What a stuck listener may cost before it misses messages.
MAX_UNSENT_BYTES = 64 << 20


class Reader(StreamReaderAdapter):  # type: ignore[misc]
    async def read(self, n: int = -1) -> bytes:
        try:
            return await self._reader.readexactly(n) if n >= 0 else await self._reader.read()  # type: ignore[no-any-return]
        except (asyncio.IncompleteReadError, ConnectionError):
            # At the end of the stream amqtt cancels the tasks of the last packets, DISCONNECT too. Let them run first.
            await asyncio.sleep(0)
            raise


class Writer(StreamWriterAdapter):  # type: ignore[misc]
    def offer(self, packet: bytes) -> None:
        if self._writer.transport.get_write_buffer_size() < MAX_UNSENT_BYTES:
            self.write(packet)


class DirectBroker(Broker):  # type: ignore[misc]
    """Writes each message to its listeners as it is read. It grants QoS 0 only: loopback loses nothing."""

    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await self._client_connected(listener_name, Reader(reader), Writer(writer))

    async def add_subscription(self, subscription: tuple[str, int], session: Any) -> Any:
        return await super().add_subscription((subscription[0], 0), session)

    async def _initialize_client_session(self, *arguments: Any) -> Any:
        handler, session = await super()._initialize_client_session(*arguments)
        # amqtt starts a timer for each packet that it reads, and does nothing when one runs out.
        session.keep_alive = 0
        handler.handle_publish = partial(self._take, handler, handler.handle_publish)
        return handler, session

    async def _take(self, handler: Any, stock: Any, packet: Any) -> None:
        topic, data = packet.topic_name, packet.data or b""
        if packet.qos == 2 or not topic or topic[0] == "$" or "#" in topic or "+" in topic:
            await stock(packet)
            return
        await self._broadcast_message(handler.session, topic, data)
        if packet.retain_flag:
            await self.retain_message(handler.session, topic, data, packet.qos)
        if packet.qos:
            handler.writer.write(PubackPacket.build(packet.packet_id).to_bytes())

    async def _broadcast_message(self, _session: Any, topic: str, data: bytes, force_qos: int | None = None) -> None:
        listeners = {
            session.client_id: session
            for pattern, subscriptions in self._subscriptions.items()
            if self._matches(topic, pattern)
            for session, _ in subscriptions
        }
        if listeners:
            packet = PublishPacket.build(topic, data, None, False, 0, False).to_bytes()
            for session in listeners.values():
                self._offer(session, packet)

    async def _publish_retained_messages_for_subscription(self, subscription: tuple[str, int], session: Any) -> None:
        pattern = subscription[0]
        if any(subscriber is session for subscriber, _ in self._subscriptions.get(pattern, ())):
            for topic, retained in self._retained_messages.items():
                if self._matches(topic, pattern):
                    self._offer(session, PublishPacket.build(topic, retained.data, None, False, 0, True).to_bytes())

    def _offer(self, session: Any, packet: bytes) -> None:
        if (handler := self._get_handler(session)) and handler.writer:
            handler.writer.offer(packet)


async def serve(port: int) -> None:
    broker = DirectBroker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()
    print(broker._servers["default"].instance.sockets[0].getsockname()[1], flush=True)
    await asyncio.to_thread(os.read, 0, 1)
    # Nothing needs saving, and an orderly shutdown would wait for clients.
    os._exit(0)


if __name__ == "__main__":
    logging.disable()
    warnings.simplefilter("ignore")
    asyncio.run(serve(int(sys.argv[1])))

"""MQTT topics. Any id is safe in one: the characters that MQTT reserves are percent-encoded."""

import re
from urllib.parse import quote, unquote

_RESERVED = re.compile("[%/+#\x00-\x1f\x7f-\x9f]")


def escape(name: str) -> str:
    return _RESERVED.sub(lambda found: quote(found[0], safe=""), name)


class Topics:
    def __init__(self, network: str) -> None:
        self.root = f"wsn3d/{escape(network)}"
        self.status = f"{self.root}/status"
        self.claim = f"{self.root}/claim"
        self.update = f"{self.root}/update"

    def node(self, node_id: str, leaf: str) -> str:
        return f"{self.root}/node/{escape(node_id)}/{leaf}"

    def sink(self, sink_id: str, leaf: str) -> str:
        return f"{self.root}/sink/{escape(sink_id)}/{leaf}"

    def every(self, group: str, leaf: str) -> str:
        return f"{self.root}/{group}/+/{leaf}"

    def split(self, topic: str) -> tuple[str, str]:
        """The id and the last level of a node's or a sink's topic."""
        name, leaf = topic.split("/")[-2:]
        return unquote(name), leaf

"""Bounds on what one payload may cost to read, whoever sent it. docs/mqtt.md lists them."""

from typing import Any

from pydantic import BaseModel, GetCoreSchemaHandler
from pydantic_core import CoreSchema

# Each leaves room for ids of the greatest length, in any script.
MAX_BATCH_BYTES = 16 * 2**20  # a sync of 1,000 nodes, and all the readings that a bridge puts in a batch
MAX_ROSTER_BYTES = 8 * 2**20  # a payload that names every node of the largest scenario
MAX_SCHEDULE_BYTES = 256 * 2**10  # all that a node can hold
MAX_NOTE_BYTES = 16 * 2**10  # a few short fields
MAX_PAYLOAD_BYTES = MAX_BATCH_BYTES
# A bridge puts no more in a batch. Each is more than a gateway's heap holds.
MAX_DATED_READINGS, MAX_DATED_VALUES = 3000, 20_000

# A parsed JSON value takes hundreds of bytes, though its text may take two. So the values are limited too.
_BYTES_PER_VALUE = 64


def require_within(payload: bytes, max_bytes: int) -> None:
    """Raises ValueError. It parses nothing."""
    if len(payload) > max_bytes:
        raise ValueError(f"payload: it has more than {max_bytes:,} bytes, the limit on this topic")
    max_values = max_bytes // _BYTES_PER_VALUE
    # Each value inside a list or an object follows one of these marks.
    if len(payload) > max_values and sum(map(payload.count, b",[{")) > max_values:
        raise ValueError(f"payload: it has more than {max_values:,} values, the limit on this topic")


class FailFast:
    """A model with this base checks a list or a mapping only up to its first bad item: each error takes over 1 kB."""

    @classmethod
    def __get_pydantic_core_schema__(cls, source: type[BaseModel], handler: GetCoreSchemaHandler) -> CoreSchema:
        schema = handler(source)
        _set_fail_fast(handler.resolve_ref_schema(schema))
        return schema


def _set_fail_fast(schema: Any) -> None:
    if isinstance(schema, dict):
        if schema.get("type") in ("list", "tuple", "set", "frozenset", "dict"):
            schema["fail_fast"] = True
        schema = list(schema.values())
    if isinstance(schema, list):
        for inner in schema:
            _set_fail_fast(inner)

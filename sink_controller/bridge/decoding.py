"""Which names and curves a bridge gives a node's values: its scenario's, and those that came with an update."""

from node_firmware.frames import address_of

from ..messaging.updates import Update
from ..site import quantities
from ..site.scenario import Scenario


class Decoder:
    def __init__(self, scenario: Scenario) -> None:
        by_node = quantities.quantities_by_node(scenario.sensors)
        self._usual = by_node.pop(quantities.ANY_NODE)
        self._by_address = {address_of(node): own for node, own in by_node.items()}

    def take(self, update: Update, is_newer: bool) -> None:
        """The older names stay too, for the readings that boards took before they had the update."""
        for node, target in update.boards.items():
            old, new = self._by_address.get(address_of(node), self._usual), update.quantities[target.quantities]
            first, second = (new, old) if is_newer else (old, new)
            codes = {quantity.code for quantity in first}
            self._by_address[address_of(node)] = first + [each for each in second if each.code not in codes]

    def decode(self, address: bytes, counts: dict[int, int | None]) -> quantities.Decoded:
        return quantities.decode(self._by_address.get(address, self._usual), counts)

"""Carry a gateway's serial line to MQTT and back: the serial protocol, the spool, and the loop that joins them."""

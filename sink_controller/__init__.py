"""Everything that runs at the sink: site, planning, the round loop, MQTT and serial lines."""

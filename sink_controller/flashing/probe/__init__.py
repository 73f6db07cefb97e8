"""The host's half of `wsn3d probe`. The boards' half is `node_firmware.probe`."""

"""What `wsn3d probe` runs on two boards. It uses nothing of the firmware, and is no part of a node's pack."""

"""A private broker for one run. `private` starts it, with `mosquitto` or `embedded` as the child process."""

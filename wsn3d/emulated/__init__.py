"""A scenario on emulated boards: the runs behind `run`, `fleet`, `emulate` and `wsn3d.Network`."""

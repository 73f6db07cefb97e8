"""The scripts that wsn3d.brokers runs as child processes."""

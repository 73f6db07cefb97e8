"""The times and sizes of the Wi-Fi model. docs/wifi.md gives the kind and the source of each."""

# A scan asks on channels 1 to 11, and only listens on the other three.
DWELL_US = {channel: 120_000 if channel <= 11 else 360_000 for channel in range(1, 15)}
HOME_DWELL_US = 30_000  # between two channels, for a radio that has a network to serve
JOIN_US = 50_000
WRONG_KEY_US = 3_000_000
DHCP_US = 1_000_000
BEACON_TIMEOUT_US = 6_000_000

BEACON_US = 102_400
BEACONS_SLEPT = {1: 1, 2: 3}  # by `pm`
BEACON_WINDOW_US = 5_000  # for which a station that saves power listens
ACTIVE_US = 50_000  # and for which it stays awake after traffic

LATENCY_US = 2_000  # one way
SEGMENT_BYTES = 1440
SEGMENT_US = 500  # on the air
DATAGRAM_US = 200  # for which sending one holds the firmware up

WINDOW_BYTES = 5760  # both of TCP's buffers
RETRANSMIT_US = 1_500_000
CONNECT_TRIES = 12
SEND_TRIES = 80
QUEUED_DATAGRAMS = 6
MOST_SOCKETS = 10
DNS_TIMEOUT_US = 7_000_000
TLS_HANDSHAKE_US = 500_000  # of computing, on a named chip

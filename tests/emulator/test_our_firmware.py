from wsn3d import Network

# Less than the 111 kB that fixed-heap ESP32 builds had, and the unix port's 64-bit objects take up to twice the room.
HEAP_CAP_BYTES = 100_000
SCENARIO = {
    "nodes": {"positions": {str(n): (30 * (n % 4), 30 * (n // 4)) for n in range(1, 11)}, "battery_mah": 3000},
    "sinks": [{"id": "sink", "x": 0, "y": 0}],
    "radio": {"range_m": 50},
    "energy": {"profile": "esp32"},
    "emulator": {"loss": 0.1, "drift_ppm": 5000},
}


def life(**options):
    with Network(SCENARIO, **options) as network:
        frames = []
        network.fleet.on_send(lambda board, payload: frames.append((board.now_us, board.id, payload)))
        network.run(60)
        readings = [message for message in network.messages if message.topic.endswith("/reading")]
        return network, (network.tally.lifetime_rounds, readings, frames, network.field.remaining_j())


def test_sixty_rounds_on_micropython_are_those_on_cpython_to_the_byte(tool, one_core):
    tool("micropython")
    _, expected = life()
    network, outcome = life(runtime="micropython", heap_bytes=HEAP_CAP_BYTES)
    assert expected[0] >= 58 and len(expected[1]) >= 7 * 58
    for ours, theirs in zip(outcome, expected, strict=True):
        assert ours == theirs
    assert all(20_000 < board.peak_heap_bytes < HEAP_CAP_BYTES for board in network.fleet)

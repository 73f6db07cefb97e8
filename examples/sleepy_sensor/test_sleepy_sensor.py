FIELD = {"sensor": (0, 0), "receiver": (60, 0)}


def by_role(board_id):
    """Each board's folder is named after it."""
    return board_id


def test_every_reading_arrives_once_through_loss(fleet):
    net = fleet(by_role, nodes=FIELD, loss=0.1)
    net["sensor"].adc[34] = 1.5
    net.run(3600)
    assert net["receiver"].console.splitlines() == [f"reading {number}: 1500 mV" for number in range(60)]


def test_a_reading_follows_the_probe(fleet):
    net = fleet(by_role, nodes=FIELD)
    net["sensor"].adc[34] = lambda seconds: 1.0 if seconds < 100 else 2.0
    net.run_until(lambda: "reading 2: 2000 mV" in net["receiver"].console, timeout_s=150)


def test_a_dead_receiver_does_not_drain_the_sensor(fleet):
    net = fleet(by_role, nodes=FIELD, drift_ppm=5000)
    net["receiver"].kill()
    net.run(3600)
    assert net["sensor"].radio_on_s < 10
    assert net["sensor"].energy_used_j < 8

import pytest

LISTEN = """#radio
while True: print(e.recv(-1)[1])"""
SINK = """#radio
while True: e.recv(-1)"""
HIDDEN = {"a": (0, 0), "b": (90, 0), "c": (180, 0)}


def heard_by(net, board):
    return sum(board in frame.received_by for frame in net.frames)


def every_50_ms(count, call="e.send(ALL, bytes(200))"):
    return f"""#radio
peer = open("b", "rb").read(); e.add_peer(peer)
results = []
for n in range({count}):
    time.sleep_us(50_000 - time.ticks_us() % 50_000)
    results.append({call})
print(sum(results))
"""


@pytest.mark.parametrize(("size", "airtime_us"), [(1, 544), (250, 2536)])
def test_a_frame_takes_its_airtime(boards, size, airtime_us):
    net = boards(a=f"#radio\ne.send(ALL, bytes({size}))", b=SINK)
    arrivals = []
    net.on_receive(lambda *_: arrivals.append(net.now_us))
    net.run(1)
    assert arrivals == [net.frames[0].time_us + airtime_us]
    assert net["a"].seconds_by_state["send"] == pytest.approx(airtime_us / 1e6)
    assert 467_050 <= net.frames[0].time_us <= 467_670


def test_every_hearer_gets_a_frame_in_the_same_instant(boards):
    hearer = "#radio\ne.recv(-1); print(time.ticks_us()); time.sleep(1)"
    net = boards(a="#radio\ne.send(ALL, b'x'); print(time.ticks_us())", b=hearer, c=hearer)
    net.run(5)
    assert net["a"].console == net["b"].console == net["c"].console != ""


def test_hidden_senders_collide_at_the_receiver(boards):
    net = boards(a=every_50_ms(50), b=SINK, c=every_50_ms(50), at=HIDDEN)
    net.run(5)
    assert (net.frames_sent, heard_by(net, "b")) == (100, 0)


def test_senders_that_hear_each_other_collide_only_in_the_same_slot(boards):
    net = boards(a=every_50_ms(500), b=SINK, c=every_50_ms(500))
    net.run(30)
    lost = [frame for frame in net.frames if "b" not in frame.received_by]
    assert 10 <= len(lost) <= 60  # 1 pair in 32
    assert all(first.time_us == second.time_us for first, second in zip(lost[::2], lost[1::2], strict=True))
    assert not any(frame.received_by for frame in lost)  # half duplex


def test_repeats_get_a_unicast_past_a_hidden_sender_exactly_once(boards):
    sender = every_50_ms(50, "e.send(peer, bytes(20))")
    net = boards(a=sender, b=SINK, c=sender, at=HIDDEN)
    net.run(5)
    assert net.frames_sent == 100
    assert heard_by(net, "b") >= 97
    assert all(frame.received_by in ((), ("b",)) for frame in net.frames)
    assert any(frame.attempt for frame in net.frames)


def test_loss_strikes_a_unicast_and_its_ack_once_each(boards):
    net = boards(a=every_50_ms(1000, "e.send(peer, b'x')"), b=SINK, options={"loss": 0.2})
    net.run(60)
    assert heard_by(net, "b") == pytest.approx(800, abs=40)
    assert int(net["a"].console) == pytest.approx(640, abs=45)


def test_loss_comes_on_top_of_a_link_s_pdr(boards):
    net = boards(a=every_50_ms(1000), b=SINK, options={"loss": 0.2})
    net.set_link("a", "b", pdr=0.5)
    net.run(60)
    assert heard_by(net, "b") == pytest.approx(400, abs=45)


def test_a_link_s_losses_do_not_depend_on_other_boards(boards):
    def pattern(seed, **others):
        net = boards(a=every_50_ms(100), b=SINK, **others, options={"loss": 0.5, "seed": seed})
        net.run(10)
        return ["b" in frame.received_by for frame in net.frames]

    assert pattern(1) == pattern(1, c=SINK) != pattern(2)


def test_a_receiver_that_sleeps_at_once_has_acked_first(boards):
    net = boards(a=every_50_ms(1, "e.send(peer, b'x')"), b="#radio\ne.recv(-1); machine.deepsleep()")
    net.run(1)
    assert (net["a"].console, net["b"].state, net.frames[0].attempt) == ("1\n", "deep_sleep", 0)


def test_an_unanswered_send_takes_about_26_ms(boards):
    net = boards(
        a="""
        #radio
        e.add_peer(b"nobody")
        start = time.ticks_ms()
        assert not any([e.send(b"nobody", b"x") for _ in range(200)])
        print((time.ticks_ms() - start) / 200)
        """
    )
    net.run(20)
    assert float(net["a"].console) == pytest.approx(26, abs=3)


@pytest.mark.parametrize(
    "receiver",
    [
        "wlan.active(False)",
        "wlan.config(channel=6)",
        "wlan.config(protocol=wlan.PROTOCOL_LR)",
        "machine.lightsleep(5000)",
        "machine.deepsleep(5000)",
        "wlan.active(False); time.sleep_ms(80); wlan.active(True)",  # still starting
        "time.sleep_ms(101); machine.lightsleep(1)",  # dozes off in mid-frame
    ],
)
def test_a_radio_that_is_not_listening_throughout_hears_nothing(boards, receiver):
    net = boards(a="#radio\ntime.sleep_ms(100); e.send(ALL, bytes(250))", b=f"#radio\n{receiver}", c=SINK)
    net.run(2)
    assert net.frames[0].received_by == ("c",)


def test_a_sender_that_dies_in_mid_frame_delivers_nothing(boards):
    net = boards(a="#radio\ne.send(ALL, bytes(250))", b=LISTEN)
    net.at(468_500, net["a"].kill)
    net.run(1)
    assert (net.frames_sent, net["b"].console) == (1, "")


def test_links_are_cut_restored_and_made_in_mid_run(boards):
    net = boards(a=every_50_ms(1000), b=SINK, at={"a": (0, 0), "b": (50, 0)})

    def hearers_after(change):
        change()
        net.run(0.2)
        return set(net.frames[-1].received_by)

    net.run(1.02)
    assert hearers_after(lambda: net.cut_link("b", "a")) == set()
    assert hearers_after(lambda: net.restore_link("a", "b")) == {"b"}
    net.add_node("late", firmware=dict(net["b"].files))
    net.run(1)
    assert hearers_after(lambda: None) == {"b"}
    assert hearers_after(lambda: net.set_link("a", "late", rssi_dbm=-71)) == {"b", "late"}


@pytest.mark.parametrize("victim", ["a", "b"])
def test_a_board_that_a_hook_runs_flat_passes_nothing_on(boards, victim):
    net = boards(a="#radio\ne.send(ALL, b'x'); print('sent')", b=LISTEN, c=LISTEN, options={"battery_j": 10})
    if victim == "a":
        net.on_send(lambda board, _: board.spend(11))
    else:
        net.on_receive(lambda board, *_: board.spend(11 if board.id == "b" else 0))
    net.run(1)
    assert (net[victim].alive, net[victim].console, net[victim].remaining_j) == (False, "", 0)
    assert net["c"].console == ("" if victim == "a" else "b'x'\n")

def test_errors_are_the_board_s(run):
    run(
        a="""
        import espnow, network
        def code(function, *args, **kwargs):
            number, name = raises(OSError, function, *args, **kwargs)
            return number, name[len("ESP_ERR_ESPNOW_"):]
        e, mac = espnow.ESPNow(), b"\\x02peer!"
        assert e is espnow.ESPNow()
        assert code(e.send, mac, b"x") == code(e.recv, 0) == code(e.any) == (-12389, "NOT_INIT")
        e.active(True)
        assert code(e.send, mac, b"x") == code(e.del_peer, mac) == code(e.get_peer, mac) == (-12393, "NOT_FOUND")
        e.add_peer(mac, channel=6)
        assert code(e.add_peer, mac) == (-12395, "EXIST")
        assert code(e.send, mac, b"x") == (-12396, "IF")
        wlan = network.WLAN(0)
        assert raises(OSError, wlan.config, channel=6) == ("Wifi Not Started",)
        assert raises(OSError, e.config, rate=espnow.RATE_LORA_250K) == (2,)
        wlan.active(True)
        assert code(e.send, mac, b"x") == (-12397, "CHAN")
        wlan.config(channel=6)
        assert code(e.send, mac, b"") == code(e.send, mac, bytes(251)) == (-12390, "ARG")
        assert raises(ValueError, e.add_peer, b"short") == ("invalid buffer length",)
        raises(TypeError, e.send, mac, b"x", sync=False)
        assert e.send(mac, b"x") is False and e.send(mac, b"x", False) is True
        for number in range(6):
            e.add_peer(bytes([2, 1, 0, 0, 0, number]), bytes(range(16)))
        assert code(e.add_peer, b"\\x02more!", bytes(range(16))) == (-12392, "FULL")
        e.add_peer(b"\\xff" * 6)
        for number in range(12):
            e.add_peer(bytes([2, 2, 0, 0, 0, number]))
        assert code(e.add_peer, b"\\x02more!") == (-12392, "FULL")
        assert e.peer_count() == (20, 6) and len(e.get_peers()) == 19
        for _ in range(20):
            e.send(mac, b"x", False)
        assert raises(OSError, e.send, mac, b"x") == (116,)
        e.active(False); e.active(True)
        assert e.get_peers() == ()
        wlan.active(False); wlan.active(True)
        assert wlan.config("channel") == 1
        """
    )


def test_a_full_buffer_drops_frames_that_were_acked(run):
    run(
        a="""
        #radio
        b = open("b", "rb").read(); e.add_peer(b)
        assert [e.send(b, bytes([n]) * 250) for n in range(3)] == [True] * 3
        assert e.stats() == (3, 3, 0, 0, 0)
        time.sleep(2)
        assert e.send(b, b"to an inactive driver")
        """,
        b="""
        #radio
        time.sleep(1)
        assert e.stats()[3:] == (1, 2)
        assert e.recv(0) == [open("a", "rb").read(), bytes(250)] and e.recv(0) == (None, None)
        e.active(False)
        """,
    )


def test_receiving_reuses_buffers_and_notes_the_signal(run):
    run(
        a="""
        #radio
        for text in ("one", "three", "x", "longer", "too long for it", "lost"):
            e.send(ALL, text)
        """,
        b="""
        #radio
        time.sleep(1)
        a = open("a", "rb").read()
        assert e.any() and e.peers_table == {}
        first = e.irecv()
        view = memoryview(first[1])
        assert first == [a, b"one"] and e.irecv() is first and first[1] == b"three"
        data = [None, bytearray(8), 0, 0]
        assert e.recvinto(data) == 1 and data[:3] == [a, b"x", -40] and 467 <= data[3] < 472
        assert e.peers_table == {a: data[2:]}
        assert e.recvinto(data) == 6 and data[1] == b"longer"
        raises(ValueError, e.recvinto, data)
        start = time.ticks_ms()
        assert e.recv() == (None, None) and time.ticks_ms() - start == 300_000
        """,
        seconds=400,
    )


def test_encrypted_frames_need_the_sender_s_keys(run):
    receiver = """
    #radio
    e.set_pmk(b"primary key 0123"); {}
    assert e.recv(1000)[1] == {}
    """
    run(
        a="""
        #radio
        e.set_pmk(b"primary key 0123")
        for name in "bcd":
            e.add_peer(open(name, "rb").read(), b"local key 456789")
        assert e.send("secret")
        """,
        b=receiver.format("e.add_peer(open('a', 'rb').read(), b'local key 456789')", b"secret"),
        c=receiver.format("e.add_peer(open('a', 'rb').read(), b'another key 6789')", None),
        d=receiver.format("pass", None),
    )


def test_a_mac_that_is_set_is_the_one_that_answers(run):
    run(
        a="""
        #radio
        old = open("b", "rb").read()
        e.add_peer(old); e.add_peer(b"\\x02mine!")
        assert not e.send(old, b"x") and e.send(b"\\x02mine!", b"x")
        """,
        b="""
        #radio
        wlan.config(mac=b"\\x02mine!")
        assert machine.unique_id() == open("b", "rb").read()
        """,
    )


def test_version_2_carries_long_frames(run):
    run(
        a="#radio\ne.send(ALL, bytes(espnow.MAX_DATA_LEN)); raises(OSError, e.send, ALL, bytes(1471))",
        b="#radio\nassert e.config('rxbuf') == 2968 and e.recv()[1] == bytes(1470)",
        options={"espnow_version": 2},
    )


def test_irq_callbacks_run_during_a_sleep_and_only_eight_queue_up(run):
    run(
        a="""
        #radio
        e.send(ALL, b"first")
        time.sleep(2)
        for _ in range(12): e.send(ALL, b"x")
        """,
        b="""
        #radio
        calls = []
        e.irq(lambda radio: calls.append((radio.recv(0)[1], time.ticks_ms())))
        time.sleep(1)
        assert calls[0][0] == b"first" and calls[0][1] < 470 and time.ticks_ms() == 1467
        held = machine.disable_irq(); time.sleep(2); machine.enable_irq(held); time.sleep(1)
        assert len(calls) == 9 and e.any()
        """,
    )

PAIR = {"a": (0, 0), "b": (40, 0)}


def count(board):
    return int(board.console.split()[-1]) if board.console else 0


def test_a_rally_goes_on_through_loss(fleet):
    net = fleet("firmware", nodes=PAIR, loss=0.1)
    net.run_until(lambda: count(net["a"]) >= 100, timeout_s=60)
    assert abs(count(net["a"]) - count(net["b"])) == 1


def test_a_rally_resumes_after_a_cut_link(fleet):
    net = fleet("firmware", nodes=PAIR)
    net.run(5)
    net.cut_link("a", "b")
    before = count(net["a"])
    net.run(30)
    assert count(net["a"]) == before
    net.restore_link("a", "b")
    net.run_until(lambda: count(net["a"]) > before + 10, timeout_s=5)


def test_a_rebooted_board_picks_up_the_count(fleet):
    net = fleet("firmware", nodes=PAIR)
    net.run(10)
    before = count(net["b"])
    net["b"].reboot()
    net.run_until(lambda: count(net["b"]) > before, timeout_s=5)

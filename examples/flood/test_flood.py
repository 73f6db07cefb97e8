GRID = {f"{x}-{y}": (30 * x, 30 * y) for x in range(4) for y in range(4)}
BUTTON, LED = 0, 2


def press(net, board_id):
    net[board_id].pins[BUTTON] = 0
    net.run(0.1)
    net[board_id].pins[BUTTON] = None
    net.run(1)


def test_a_press_lights_every_board_once(fleet):
    net = fleet("firmware", nodes=GRID, range_m=50, loss=0.1)
    net.run(1)
    press(net, "0-0")
    assert all(board.pins[LED] and board.console == "ready\nlight on\n" for board in net)
    assert net.frames_sent == 3 * len(GRID)


def test_the_flood_stops_at_a_row_of_dead_boards(fleet):
    net = fleet("firmware", nodes=GRID, range_m=50)
    for y in range(4):
        net[f"2-{y}"].kill()
    net.run(1)
    press(net, "0-0")
    assert {board.id[0] for board in net if board.pins[LED]} == {"0", "1"}

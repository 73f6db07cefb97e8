import errno
import os
import select
import time
from types import SimpleNamespace

import pytest
import serial

from sink_controller import serial_port
from sink_controller.errors import InputError
from sink_controller.serial_port import SerialPort, close_port, open_port, reset_board
from wsn3d.emulated.pty_port import PtyPort


@pytest.fixture
def pty(tmp_path):
    port = PtyPort(tmp_path / "ports" / "east")
    yield port
    port.close()


@pytest.fixture
def host(pty, monkeypatch):
    monkeypatch.setattr(serial_port, "_REOPEN_S", 0.02)
    port = SerialPort(str(pty.link_path))
    yield port
    port.close()


def board_reads(pty):
    assert select.select([pty], [], [], 5)[0]
    return pty.read()


def usb(device, vid):
    info = serial.tools.list_ports_common.ListPortInfo(device, skip_link_detection=True)
    info.vid, info.description = vid, "a converter"
    return info


def test_every_byte_value_passes_unchanged_both_ways(pty, host):
    data = bytes(range(256))
    host.write(data)
    assert board_reads(pty) == data
    pty.write(data)
    assert host.read(5) == data
    assert (pty.read(), host.read(0)) == (b"", b"")


@pytest.mark.parametrize("noticed_by", ["read", "write"])
def test_the_line_comes_back_after_each_unplugging(pty, host, noticed_by):
    descriptors = len(os.listdir("/dev/fd"))
    for openings in (2, 3, 4):
        pty.unplug()
        host.read(0.01) if noticed_by == "read" else host.write(b"lost")
        assert not host.connected
        assert not os.path.lexists(pty.link_path)
        host.write(b"lost")
        pty.write(b"lost")
        pty.plug()
        assert host.read(0.1) == b""
        host.write(b"ping")
        assert board_reads(pty) == b"ping"
        assert (host.connected, host.openings) == (True, openings)
    assert len(os.listdir("/dev/fd")) == descriptors


def test_reading_an_unplugged_port_waits_rather_than_spins(pty, host):
    pty.unplug()
    host.read(0)
    start = time.monotonic()
    assert host.read(0.1) == b""
    assert time.monotonic() - start >= 0.1


def test_a_closed_port_stays_closed_and_is_free(pty, host):
    host.close()
    host.write(b"late")
    assert (host.read(0.05), host.connected) == (b"", False)
    SerialPort(str(pty.link_path)).close()


def test_a_board_that_nobody_listens_to_never_blocks(pty):
    for _ in range(300):
        pty.write(b"x" * 1000)
    host = SerialPort(str(pty.link_path))
    while host.read(0.05):
        pass
    pty.write(b"fresh")
    assert host.read(5) == b"fresh"
    host.close()


def test_a_wrong_port_lists_those_that_exist(tmp_path, monkeypatch):
    monkeypatch.setattr(serial_port.list_ports, "comports", lambda: [usb("COM7", 0x10C4), usb("COM1", None)])
    with pytest.raises(
        InputError, match=r"nothing does not exist\. USB serial ports here: COM7 \(a converter\)\. Give"
    ):
        SerialPort(str(tmp_path / "nothing"))


def test_a_busy_port_names_the_bridge(pty, host):
    with pytest.raises(InputError, match=r"busy.*wsn3d bridge.*Stop"):
        SerialPort(str(pty.link_path))
    pty.write(b"undisturbed")
    assert host.read(5) == b"undisturbed"


def test_a_forbidden_port_names_the_group(pty, monkeypatch):
    def refuse(self):
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial.Serial, "open", refuse)
    with pytest.raises(InputError, match=r"no permission.*dialout"):
        SerialPort(str(pty.link_path))


def test_a_plain_file_is_no_port_and_is_left_alone(tmp_path):
    (path := tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="cannot be used as a serial port"):
        SerialPort(str(path))
    with pytest.raises(InputError, match="cannot offer a serial port"):
        PtyPort(path)
    assert path.read_text() == "mine"


def test_a_link_left_by_a_killed_fleet_is_replaced(tmp_path):
    (link := tmp_path / "east").symlink_to(tmp_path / "gone")
    port = PtyPort(link)
    assert link.is_char_device()
    port.close()


@pytest.mark.parametrize(("vendor", "at_rest"), [(0x10C4, (False, False)), (0x303A, (True, True))])
def test_only_a_reset_passes_through_the_reset_state(pty, monkeypatch, vendor, at_rest):
    """States are (DTR, RTS). The system raises both on opening; (False, True) holds the chip in reset."""
    line = SimpleNamespace(states=[(True, True)])
    monkeypatch.setattr(serial_port.list_ports, "comports", lambda: [usb(os.readlink(pty.link_path), vendor)])
    monkeypatch.setattr(serial.Serial, "_update_dtr_state", lambda s: line.states.append((s.dtr, line.states[-1][1])))
    monkeypatch.setattr(serial.Serial, "_update_rts_state", lambda s: line.states.append((line.states[-1][0], s.rts)))
    port = open_port(str(pty.link_path), 0)
    assert line.states[-1] == at_rest
    assert (False, True) not in line.states
    reset_board(port)
    assert line.states[-3:] == [(False, True), at_rest, at_rest]
    del line.states[:-1]
    close_port(port)
    assert (False, True) not in line.states

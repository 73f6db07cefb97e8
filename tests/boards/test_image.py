import subprocess

import pytest

esptool = pytest.importorskip("esptool")

from sink_controller.errors import InputError  # noqa: E402
from sink_controller.flashing import image as imaging  # noqa: E402
from sink_controller.flashing.image import esptool_arguments, read_image, write_image  # noqa: E402
from wsn3d.emulated.pty_port import PtyPort  # noqa: E402


@pytest.mark.parametrize(("chip", "offset"), [("esp32", 0x1000), ("esp32c3", 0), ("esp32s3", 0)])
def test_esptools_own_parser_takes_the_call(image_file, monkeypatch, tmp_path, chip, offset):
    path, seen = image_file(chip), {}

    def connect(context):
        seen.update(context.obj)
        context.obj["esp"] = None

    def write_flash(esp, files, **options):
        seen.update(options, files=[(address, file.name) for address, file in files])

    # Only what would touch a chip is replaced.
    monkeypatch.setattr(esptool, "prepare_esp_object", connect)
    monkeypatch.setattr(esptool, "attach_flash", lambda *arguments, **options: None)
    monkeypatch.setattr(esptool, "write_flash", write_flash)
    port = PtyPort(tmp_path / "port")
    esptool.main(esptool_arguments(read_image(path), str(port.link_path), 460_800))
    port.close()
    assert (seen["chip"], seen["port"], seen["baud"]) == (chip, str(port.link_path), 460_800)
    assert (seen["before"], seen["after"], seen["erase_all"]) == ("default-reset", "hard-reset", True)
    assert seen["files"] == [(offset, str(path))]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "not an ESP32 image|empty"),
        (lambda data: b"<!doctype html>" * 100, "not an ESP32 image"),
        (lambda data: b"UF2\n" + data, "not an ESP32 image"),
        (lambda data: data[0xF000:], "no partition table"),
        (lambda data: data[:0x8000], "ends in the middle"),
        (lambda data: data[:-1], "ends in the middle"),
        (lambda data: data[:12] + b"\x10" + data[13:], "no ESP-NOW"),
    ],
)
def test_a_file_that_would_not_boot_is_refused(image_file, damage, message):
    path = image_file("esp32")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        read_image(path)


def test_the_real_esptool_on_a_silent_port_gives_the_cure(image_file, tmp_path, monkeypatch):
    monkeypatch.setenv("ESPTOOL_CFGFILE", str(config := tmp_path / "esptool.cfg"))
    config.write_text("[esptool]\nconnect_attempts = 1\n")
    port = PtyPort(tmp_path / "port")
    with pytest.raises(InputError, match=r"no ESP32 boot loader answers.*BOOT button"):
        write_image(read_image(image_file("esp32c3")), str(port.link_path))
    assert port.read().startswith(b"\xc0\x00\x08")  # its call to synchronise
    port.close()


@pytest.mark.parametrize(
    ("answers", "bauds", "message"),
    [
        (["A fatal error occurred: Invalid head of packet", None], ["460800", "115200"], None),
        (["A fatal error occurred: Invalid head of packet"] * 2, ["460800", "115200"], "Invalid head.*another cable"),
        (["This chip is ESP32-S3, not ESP32. Wrong chip argument?"], ["460800"], "is an ESP32-S3, but.*for the ESP32"),
    ],
)
def test_a_bad_line_is_tried_more_slowly_but_a_wrong_chip_is_not(image_file, monkeypatch, answers, bauds, message):
    tried = []

    def run(command, **options):
        answer = answers[len(tried)]
        tried.append(command[command.index("--baud") + 1])
        return subprocess.CompletedProcess(command, 2 if answer else 0, "", answer or "")

    image = read_image(image_file("esp32"))
    monkeypatch.setattr(imaging.subprocess, "run", run)
    if message:
        with pytest.raises(InputError, match=message):
            write_image(image, "PORT")
    else:
        write_image(image, "PORT")
    assert tried == bauds

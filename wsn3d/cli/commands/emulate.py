"""`wsn3d emulate`"""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sink_controller.errors import InputError

from ..options import EMULATE, Json, Overrides, ScenarioPath
from ..output import note, print_json, progress, warn

PANEL = EMULATE


class Runtime(StrEnum):
    CPYTHON = "cpython"
    MICROPYTHON = "micropython"


def command(
    firmware: Annotated[
        Path, typer.Argument(metavar="FIRMWARE_DIR", help="A folder with main.py, and perhaps boot.py and lib/.")
    ],
    path: ScenarioPath,
    seconds: Annotated[float, typer.Option("--seconds", min=0, metavar="N", help="Virtual time to run for.")] = 60,
    boards: Annotated[
        list[str] | None, typer.Option("--board", metavar="ID=DIR", help="Other firmware for one board; repeatable.")
    ] = None,
    runtime: Annotated[Runtime, typer.Option("--runtime", help="The boards' interpreter.")] = Runtime.CPYTHON,
    heap_kb: Annotated[
        int | None, typer.Option("--heap-kb", metavar="N", help="Cap each board's heap; needs --runtime micropython.")
    ] = None,
    espnow_version: Annotated[
        int, typer.Option("--espnow-version", min=1, max=2, metavar="1|2", help="Frames of 250 bytes, or of 1470.")
    ] = 1,
    float_bits: Annotated[
        int, typer.Option("--float-bits", metavar="32|64", help="A board's floats, or the host's, which are faster.")
    ] = 64,
    macs: Annotated[
        list[str] | None, typer.Option("--mac", metavar="ID=MAC", help="One board's factory address; repeatable.")
    ] = None,
    networks: Annotated[
        list[str] | None,
        typer.Option("--wifi", metavar="SSID:PASSWORD", help="An access point that all boards hear; repeatable."),
    ] = None,
    wifi_channel: Annotated[
        int, typer.Option("--wifi-channel", min=1, max=13, metavar="N", help="The access points' channel.")
    ] = 6,
    routes: Annotated[
        list[str] | None,
        typer.Option(
            "--route",
            metavar="HOST:PORT=127.0.0.1:PORT",
            help="Let boards reach a service on this computer under that name; needs --wifi; repeatable.",
        ),
    ] = None,
    pcap: Annotated[Path | None, typer.Option("--pcap", metavar="FILE", help="Capture the air, for Wireshark.")] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Write air.pcap, power.csv and summary.json there.")
    ] = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Run any MicroPython firmware on every node and sink, and print their consoles. Exits 1 if a board crashes."""
    if not math.isfinite(seconds):
        raise InputError(f"--seconds is {seconds}. Give a number of seconds.")
    if float_bits not in (32, 64):
        raise InputError(f"--float-bits is {float_bits}. Give 32 or 64.")
    if routes and not networks:
        raise InputError("--route needs --wifi SSID:PASSWORD: boards reach a service through an access point.")
    if heap_kb is not None and runtime != Runtime.MICROPYTHON:
        raise InputError("--heap-kb needs --runtime micropython: CPython's heap is not a board's.")

    from ...emulated import firmware_run
    from ...results import SUMMARY_FILE, fresh_folder, write_summary

    site = firmware_run.site_for(path, overrides or [])
    folders = firmware_run.folders_by_board(site, firmware, boards or [])
    for warning in site.warnings:
        warn(warning)
    heap_bytes = None if heap_kb is None else heap_kb * 1024
    with firmware_run.FirmwareRun(
        site,
        folders,
        runtime=runtime.value,
        heap_bytes=heap_bytes,
        espnow_version=espnow_version,
        float_bits=float_bits,
        macs=firmware_run.by_board(site, "--mac", "MAC", macs or []),
    ) as run:
        run.add_wifi(networks or [], wifi_channel, routes or [])
        if out is not None:
            fresh_folder(out, site.scenario.name, (SUMMARY_FILE, "air.pcap", "power.csv"))
        if pcap is not None:
            run.record_pcap(pcap)
        if out is not None:
            run.record_pcap(out / "air.pcap")
            run.record_power(out / "power.csv")
        if as_json:
            with progress("Emulating", math.ceil(seconds)) as done:
                for step in range(1, 101):
                    run.run_to(seconds * step / 100)
                    done(seconds * step / 100)
        else:
            run.print_consoles()
            run.run_to(seconds)
    summary = run.summary()
    for trouble in run.wifi_troubles():
        warn(trouble)
    if out is not None:
        write_summary(out, summary)
    if as_json:
        print_json(summary)
    else:
        note(firmware_run.describe(summary))
    for crash in run.first_crashes.values():
        note(f"error: {crash}")
    if run.first_crashes:
        raise typer.Exit(1)

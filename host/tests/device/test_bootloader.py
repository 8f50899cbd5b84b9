"""Blank boards: a folder stands in for the BOOTSEL drive, a script for dfu-util, and a virtual board comes up."""

import contextlib
import ctypes
import struct
import sys
import zlib
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial.tools.list_ports
from serial.tools.list_ports_common import ListPortInfo

from evencell.device import bootloader, bootsel, dfu, discovery, fleet
from evencell.device.board import Board
from evencell.device.fleet import Job, choose_boards, flash_boards
from evencell.device.ports import open_port
from evencell.errors import BoardError, InputError
from evencell.profiles.chips import STM32F4
from evencell.profiles.dfuse import read_dfu
from evencell.profiles.uf2 import read_interpreter
from evencell.sim.emulator.image import find_image
from flashing import RECIPE, assert_personal, board_with, built, files_in, files_on, personalise
from support import evencell, evencell_json, needs_emulator

INFO = "UF2 Bootloader v3.0\nModel: Raspberry Pi RP2\nBoard-ID: RPI-RP2\n"
PICO = b"MicroPython v1.25.0 on 2025-04-15; Raspberry Pi Pico with RP2040"
PYBOARD = b"MicroPython v1.25.0 on 2025-04-15; PYBv1.1 with STM32F405RG"


def uf2(banner=PICO, family=0xE48BFF56, offset=0xA0000, size=352 * 4096):
    info = struct.pack("<5I", 0x7188EBF2, 0x10000114, 0x10000118, 0, 0xE71AA390)
    info += struct.pack("<IH2sIII", 0x10000118, 7, b"MP", 0, 0x10000000 + offset, size)
    return b"".join(
        struct.pack(
            "<8I476sI",
            0x0A324655,
            0x9E5D5157,
            0x2000,
            0x10000000 + 256 * n,
            256,
            n,
            3,
            family,
            page,
            0x0AB16F30,
        )
        for n, page in enumerate([b"", info, banner])
    )


def dfuse(banner=PYBOARD, text_at=0x08020000):
    parts = b"".join(
        struct.pack("<II", at, len(d)) + d for at, d in [(0x08000000, b"vectors."), (text_at, banner)]
    )
    data = struct.pack("<6sBI255sII", b"Target", 0, 1, b"ST...", len(parts), 2) + parts
    data = struct.pack("<5sBIB", b"DfuSe", 1, len(data) + 11, 1) + data
    data += struct.pack("<4H3sB", 0, 0xDF11, 0x0483, 0x011A, b"UFD", 16)
    return data + struct.pack("<I", zlib.crc32(data) ^ 0xFFFFFFFF)


def saved(path, data):
    path.write_bytes(data)
    return path


def usb_port(vid, pid):
    info = ListPortInfo("/dev/ttyACM7", skip_link_detection=True)
    info.vid, info.pid, info.serial_number = vid, pid, "E66118604B5A"
    return info


@pytest.fixture(autouse=True)
def empty_bus(monkeypatch, tmp_path):
    monkeypatch.setattr(serial.tools.list_ports, "comports", list)
    monkeypatch.setattr(bootsel, "_LINUX_MOUNTS", tmp_path / "mounts")
    monkeypatch.setattr(bootsel, "_MACOS_VOLUMES", tmp_path)
    monkeypatch.setattr(bootsel, "_LINUX_LABEL", tmp_path / "by-label")
    monkeypatch.setattr(bootloader, "_POLL_S", 0)
    monkeypatch.setattr(dfu.shutil, "which", lambda _: None)


@contextlib.contextmanager
def pico(monkeypatch, tmp_path, files, in_bootsel):
    """It shows a drive until an image is copied there, and otherwise a serial port."""
    drive = tmp_path / "RPI-RP2"
    drive.mkdir()
    (drive / "INFO_UF2.TXT").write_text(INFO)
    boot = b"import machine\nmachine.bootloader = lambda: open('left', 'w').close()"
    with board_with(files | {"boot.py": boot}) as port:

        def waits():
            port.simulation.run(0.01)
            return (in_bootsel or "left" in files_on(port)) and not list(drive.glob("*.uf2"))

        monkeypatch.setattr(bootsel, "_mount_points", lambda _: [drive] if waits() else [])
        monkeypatch.setattr(
            serial.tools.list_ports, "comports", lambda: [] if waits() else [usb_port(0x2E8A, 5)]
        )
        for module in (fleet, bootloader):
            monkeypatch.setattr(module, "open_port", lambda *_, **__: contextlib.nullcontext(port))
        yield port, drive


def flash_the_only_board(**options):
    (outcome,) = flash_boards(choose_boards([], False), Job(RECIPE, **options), lambda *_: None)
    return outcome


@pytest.mark.parametrize("running", [False, True])
def test_micropython_and_then_the_firmware(running, monkeypatch, tmp_path):
    with pico(monkeypatch, tmp_path, built(True).files if running else {}, not running) as (port, drive):
        if running:
            personalise(Board(port))
        outcome = flash_the_only_board(uf2=saved(tmp_path / "mp.uf2", uf2()), install_micropython=running)
        assert (outcome.error, outcome.got_micropython, outcome.flashed.build) == (None, True, built().id)
        assert [path.read_bytes() for path in drive.glob("*.uf2")] == [uf2()]
        if running:
            assert_personal(outcome.flashed.board)


@pytest.mark.parametrize(
    ("image", "complaint"),
    [
        (uf2(family=0xE48BFF59), "not built for the RP2040"),
        (uf2(PICO.replace(b"1.25", b"1.22")), "1.22, which cannot load"),
        (uf2(b"Adafruit CircuitPython 9.2"), "holds no MicroPython"),
        (uf2(offset=0x12C000, size=848 * 1024), "files would be lost"),  # a Pico W's
        (dfuse(), "not a UF2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_image_is_refused_before_anything_is_written(image, complaint, monkeypatch, tmp_path):
    with pico(monkeypatch, tmp_path, {}, False) as (port, drive):
        outcome = flash_the_only_board(uf2=saved(tmp_path / "mp.uf2", image), install_micropython=True)
        assert complaint in str(outcome.error)
        assert not port.simulation.flash_writes and not list(drive.glob("*.uf2"))


def test_an_rp2350_and_other_code_get_their_cures(monkeypatch, tmp_path):
    with pico(monkeypatch, tmp_path, {}, True) as (_, drive):
        (drive / "INFO_UF2.TXT").write_text(INFO.replace("RPI-RP2", "RP2350"))
        assert "is an RP2350" in str(flash_the_only_board(uf2=saved(tmp_path / "mp.uf2", uf2())).error)
        assert not list(drive.glob("*.uf2"))
    monkeypatch.setattr(bootsel, "_mount_points", lambda _: [])
    monkeypatch.setattr(serial.tools.list_ports, "comports", lambda: [usb_port(0x2E8A, 0x000A)])
    assert "other code than MicroPython" in str(flash_the_only_board().error)


def test_drives_on_each_system(monkeypatch, tmp_path):
    (tmp_path / "by-label").touch()
    with pytest.raises(BoardError, match="udisksctl mount"):
        choose_boards([], False)
    for name in ("RPI-RP2 1", "E:\\", "Z:\\", "STICK"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "INFO_UF2.TXT").write_text(INFO if name != "STICK" else "Board-ID: SAMD21")
    mounts = [("RPI-RP2\\0401", "vfat"), ("STICK", "vfat"), ("Z:\\134", "nfs")]
    (tmp_path / "mounts").write_text(
        "".join(f"/dev/sdb1 {tmp_path}/{at} {kind} rw 0 0\n" for at, kind in mounts)
    )
    assert bootsel.drives("linux") == bootsel.drives("darwin") == [(tmp_path / "RPI-RP2 1", "RP2040")]
    kernel = SimpleNamespace(
        SetErrorMode=int, GetDriveTypeW=lambda root: {"E": 2, "F": 2, "Z": 4}.get(root[0], 1)
    )
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    monkeypatch.chdir(tmp_path)
    assert bootsel.drives("win32") == [(Path("E:\\"), "RP2040")]


@pytest.fixture
def stm32(monkeypatch, tmp_path):
    """The file that is its flash."""
    source = Path(__file__).with_name("mock_dfu_util.py").read_bytes()
    saved(tmp_path / "dfu-util", f"#!{sys.executable} -S\n".encode() + source).chmod(0o755)
    monkeypatch.setattr(dfu.shutil, "which", lambda name: str(tmp_path / name))
    monkeypatch.setenv("MOCK_DFU", str(tmp_path))
    ports = [usb_port(0xF055, 0x9800)]
    monkeypatch.setattr(serial.tools.list_ports, "comports", lambda: ports * (tmp_path / "left").exists())
    monkeypatch.setattr(bootloader, "open_port", contextlib.nullcontext)
    return saved(tmp_path / "flash", b"?" * (1 << 20))


def install_on_stm32(tmp_path):
    image = bootloader.load_image(STM32F4, None, saved(tmp_path / "mp.dfu", dfuse()))
    return bootloader.install_micropython(*choose_boards([], False), STM32F4, image)


def test_an_stm32_gets_micropython_through_dfu_util_and_keeps_its_files(stm32, tmp_path):
    assert "is an STM32F405/F407, and this profile is for an RP2040" in str(flash_the_only_board().error)
    assert set(stm32.read_bytes()) == {ord("?")}
    assert install_on_stm32(tmp_path) == discovery.attached_boards()[0]
    flash = stm32.read_bytes()
    assert flash.startswith(b"vectors.") and flash[0x20000:].startswith(PYBOARD)
    assert set(flash[0x4000:0x20000]) == {ord("?")}


@pytest.mark.parametrize(
    ("quirk", "complaint"),
    [("stuck bit", "reads back wrong"), ("unplugged", "get_status"), ("denied", "udev")],
)
def test_dfu_trouble(quirk, complaint, stm32, tmp_path, monkeypatch):
    monkeypatch.setenv("MOCK_DFU_QUIRK", quirk)
    with pytest.raises(BoardError, match=complaint):
        install_on_stm32(tmp_path)
    assert not (tmp_path / "left").exists()


def test_another_stm32_is_told_by_its_sectors(stm32, monkeypatch):
    monkeypatch.setenv("MOCK_DFU_QUIRK", "h7")
    assert [board.chip for board in discovery.all_boards()] == ["other STM32"]


def test_wrong_dfu_files(tmp_path):
    for data, complaint in [
        (dfuse(PYBOARD.replace(b"F405RG", b"F767IIK")), "built for the STM32F767IIK"),
        (dfuse(PYBOARD.replace(b"1.25", b"1.19")), "cannot load"),
        (dfuse(text_at=0x08008000), "overwrite the board's files"),
        (dfuse()[:-9], "checksum"),
        (uf2(), "not a DfuSe"),
    ]:
        with pytest.raises(InputError, match=complaint):
            read_dfu(saved(tmp_path / "mp.dfu", data))
    with pytest.raises(InputError, match="needs dfu-util"):
        bootloader.load_image(STM32F4, None, saved(tmp_path / "mp.dfu", dfuse()))


def test_build_writes_one_uf2_with_no_gaps(tmp_path):
    image = saved(tmp_path / "mp.uf2", uf2())
    result = evencell_json("build", "-b", "zcs", "--uf2", "--out", tmp_path, "--micropython-uf2", image)
    (written,) = map(Path, result["written"])
    blocks = list(struct.iter_unpack("<8I256s224x", written.read_bytes()))
    assert [block[3:7] for block in blocks] == [(0x10000000 + 256 * n, 256, n, 8192) for n in range(8192)]
    flash = b"".join(block[8] for block in blocks)
    assert flash[512:].startswith(PICO) and sorted(files_in(flash[0xA0000:])) == sorted(result["files"])
    with pytest.raises(InputError, match="replace the board's files"):
        read_interpreter(written)


@needs_emulator
def test_the_built_image_boots_in_the_emulator_and_streams_telemetry(tmp_path):
    assert read_interpreter(find_image()).filesystem_bytes == 1408 * 1024  # boards/RPI_PICO/mpconfigboard.h
    evencell("build", "-b", "zcs", "--set", "autostart=false", "--uf2", "--out", tmp_path / "zcs.uf2")
    with open_port("emulator:zcs,blank", image=tmp_path / "zcs.uf2") as port:
        board = Board(port)
        samples = [board.settled_sample(), board.sample()]
        assert board.details["build"] == built().id and samples[1].seq == samples[0].seq + 1
        assert samples[1].cell_v == pytest.approx(RECIPE.profile.initial_cell_v(), abs=0.005)

"""Finding a board, and opening its port."""

import errno
import os
import pty
from unittest.mock import Mock

import pytest
import serial.tools.list_ports
from serial.tools.list_ports_common import ListPortInfo

from evencell.device.discovery import attached_boards
from evencell.device.names import set_name
from evencell.device.ports import Disconnected, SerialPort, open_port
from evencell.errors import InputError


def attach(monkeypatch, *devices):
    def info(device, vid, pid):
        port = ListPortInfo(device, skip_link_detection=True)
        port.vid, port.pid, port.serial_number = vid, pid, "E66118604B5A"
        return port

    monkeypatch.setattr(serial.tools.list_ports, "comports", lambda: [info(*device) for device in devices])


def test_finds_the_only_pico_among_other_devices(monkeypatch):
    far_end, near_end = pty.openpty()
    attach(monkeypatch, ("/dev/ttyUSB0", 0x0403, 0x6001), (os.ttyname(near_end), 0x2E8A, 0x0005))
    assert [board.serial for board in attached_boards()] == ["e66118604b5a"]
    with open_port(None) as port:
        os.write(far_end, b"hello")
        assert port.read(5) == b"hello"
        with pytest.raises(Disconnected, match="another program"):
            open_port(None)
        os.close(far_end)
        with pytest.raises(Disconnected, match="gone away"):
            port.read(5)
    os.close(near_end)


def test_none_or_several_boards_need_a_choice(monkeypatch):
    attach(monkeypatch)
    with pytest.raises(Disconnected, match="No Pico"):
        open_port(None)
    attach(monkeypatch, ("COM3", 0x2E8A, 5), ("COM4", 0x2E8A, 5))
    with pytest.raises(InputError, match="COM3, COM4"):
        open_port(None)


def test_bad_names(tmp_path):
    with pytest.raises(Disconnected, match="no such port"):
        SerialPort(str(tmp_path / "ttyACM9"))
    with pytest.raises(InputError, match="not a port"):
        SerialPort("nonsense://x")
    with pytest.raises(InputError, match="did you mean zcs"):
        open_port("virtual:zsc")


def test_a_board_is_found_by_name_or_serial_and_again_after_a_reset(monkeypatch, tmp_path):
    monkeypatch.setenv("EVENCELL_NAMES", str(tmp_path / "names.json"))
    set_name("e66118604b5a", "left")
    attach(monkeypatch)
    with pytest.raises(Disconnected, match=r"named left.*not attached"):
        open_port("left")
    (_, before), (far_end, after) = pty.openpty(), pty.openpty()
    attach(monkeypatch, (os.ttyname(before), 0xF055, 0x9800))
    open_port("E66118604B5A").close()
    with open_port("left") as port:
        attach(monkeypatch, (os.ttyname(after), 0xF055, 0x9800))
        port.reconnect(60)
        os.write(far_end, b"back")
        assert port.read(5) == b"back"
    (tmp_path / "names.json").write_text("[]")
    with pytest.raises(InputError, match="correct or delete"):
        open_port("left")
    (tmp_path / "names.json").write_text('{"version": 2, "boards": []}')
    with pytest.raises(InputError, match="newer than this evencell"):
        set_name("e66118604b5a", "right")


@pytest.mark.parametrize(
    ("error", "cure"),
    [
        (serial.SerialException(errno.EACCES, "could not open port"), "usermod -aG"),
        (serial.SerialException(errno.EBUSY, "could not open port"), "another program"),
        (
            serial.SerialException("could not open port 'COM3': PermissionError(13, 'Zugriff verweigert')"),
            "another",
        ),
    ],
)
def test_a_port_that_will_not_open_gets_its_cure(error, cure, monkeypatch):
    monkeypatch.setattr(serial, "serial_for_url", Mock(side_effect=error))
    with pytest.raises(Disconnected, match=cure):
        SerialPort("COM3")

"""A first install, and what is refused."""

import json

import pytest

from evencell.device import board_files
from evencell.device.board import Board
from evencell.device.flash import flash
from evencell.device.transport import NoRepl, Transport, raw_repl
from evencell.device.visit import OtherConverter
from evencell.errors import BoardError
from evencell.profiles.build import Recipe, build
from evencell.profiles.load import load_profile
from evencell.sim.virtual import interpreter
from flashing import RECIPE, board_with, files_on
from support import BOTH_KINDS, changed_firmware, long, simulated_port


@pytest.mark.parametrize("kind", BOTH_KINDS)
def test_flashes_a_board_that_has_only_micropython(kind):
    with simulated_port(kind=kind, blank=True) as port:
        flashed = flash(port, RECIPE)
        assert flashed.sent == list(build(RECIPE).files)
        assert flashed.board.settled_sample().cell_v == pytest.approx(
            RECIPE.profile.initial_cell_v(), abs=0.005
        )


def test_sends_nothing_twice_and_keeps_other_peoples_files():
    theirs = {"notes.txt": b"keep", "balancer/app.mpy": b"another project", "evencell-1/balancer/x.py": b"1"}
    with board_with(theirs | {"main.py": b"import balancer.app"}) as port:
        moved_to = flash(port, RECIPE).moved_main_to
        writes = len(port.simulation.flash_writes)
        assert flash(port, RECIPE).sent == []
        assert len(port.simulation.flash_writes) == writes
        assert files_on(port).items() >= (theirs | {moved_to: b"import balancer.app"}).items()


def test_a_file_that_arrives_damaged_is_caught_and_nothing_runs(monkeypatch):
    steps = board_files._steps

    def damage(name, data):
        return steps(name, data[:-1] + b"?" if name.endswith("zcs_table.mpy") else data)

    with simulated_port(blank=True) as port:
        with (
            monkeypatch.context() as patch,
            pytest.raises(BoardError, match=r"zcs_table\.mpy reads back wrong"),
        ):
            patch.setattr(board_files, "_steps", damage)
            flash(port, RECIPE)
        with pytest.raises(BoardError, match="prompt"):
            Board(port, timeout_s=1)
        assert flash(port, RECIPE).sent == ["balancer/gates/zcs_table.mpy", "evencell.json", "main.py"]


def test_firmware_that_does_not_start_is_reported_with_its_error(tmp_path):
    broken = changed_firmware(tmp_path, ("board.py", "store = Store()", "store = Storr()"))
    with simulated_port(blank=True) as port, pytest.raises(BoardError, match="NameError"):
        flash(port, Recipe(RECIPE.profile, firmware=broken))


def test_the_firmware_also_runs_where_there_is_no_code_emitter(monkeypatch):
    monkeypatch.setattr(interpreter, "ARCH", None)
    with simulated_port() as port:
        board = Board(port)
        assert board.wait_for(lambda sample: sample.extras["bus_mv"] > 6000, 2).extras["bus_mv"] > 6000


@pytest.mark.parametrize(
    ("platform", "machine", "mpy", "complaint"),
    [
        ("rp2", "Raspberry Pi Pico2 with RP2350", 0x1F06, "RP2350.*for an RP2040"),
        ("pyboard", "PYBv1.1 with STM32F405RG", 0x1F06, "STM32F405RG.*for an RP2040"),
        ("rp2", "Raspberry Pi Pico with RP2040", 0x1206, "cannot load.*--install-micropython"),  # 1.22
        ("rp2", "", 0, "cannot load"),
    ],
)
def test_another_chip_or_interpreter_is_refused_before_any_write(platform, machine, mpy, complaint):
    boot = f"import sys\nclass I: _machine, _mpy = {machine!r}, {mpy}\n"
    boot += f"sys.implementation, sys.platform = I, {platform!r}"
    with board_with({"boot.py": boot.encode()}) as port:
        with pytest.raises(BoardError, match=complaint):
            flash(port, RECIPE)
        assert port.simulation.flash_writes == []


@long
def test_another_converter_needs_confirmation_whether_or_not_the_firmware_runs():
    llc = Recipe(load_profile("llc"))
    with simulated_port(bare=True) as port:
        Board(port).command("stop")
        with pytest.raises(OtherConverter, match=r"zcs converter.*--yes"):
            flash(port, llc)
        assert Board(port).sample().stopped, "the refusal restarted the board"
        Transport(port).enter_raw_repl()
        writes = len(port.simulation.flash_writes)
        with pytest.raises(OtherConverter):
            flash(port, llc)
        assert len(port.simulation.flash_writes) == writes
        assert flash(port, llc, confirmed=True).board.description.converter == "llc"


@long
def test_code_that_ignores_ctrl_c_gets_the_cure():
    main = b"import micropython, time\nmicropython.kbd_intr(-1)\nwhile True: time.sleep_ms(500)"
    with board_with({"main.py": main}) as port, pytest.raises(NoRepl, match=r"other code.*BOOTSEL"):
        flash(port, RECIPE)


def test_a_board_from_a_later_evencell_is_left_alone():
    with board_with({"evencell.json": json.dumps({"layout": 3}).encode()}) as port:
        with pytest.raises(BoardError, match="newer evencell"):
            flash(port, RECIPE)
        assert port.simulation.flash_writes == []


@long
def test_a_build_that_cannot_fit_is_refused_before_any_write():
    with board_with({"log.bin": bytes(1300 * 1024)}) as port:
        with pytest.raises(BoardError, match=r"has room for \d+ KiB"):
            flash(port, RECIPE)
        assert port.simulation.flash_writes == []


@long
def test_gates_that_other_code_left_high_are_low_before_the_first_write():
    with board_with({"main.py": b"import machine; machine.Pin(2, machine.Pin.OUT, value=1)"}) as port:
        with raw_repl(port) as transport:
            transport.exec("exec(open('main.py').read())")
        assert port.simulation.circuit.levels == 4
        flash(port, RECIPE)
        assert not any(driven for _, driven in port.simulation.flash_writes)

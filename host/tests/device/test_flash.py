import pytest

from evencell.device.flash import flash
from evencell.device.transport import Transport, raw_repl
from evencell.errors import BoardError
from evencell.profiles.build import Recipe, build
from evencell.profiles.load import load_profile
from evencell.sim.virtual import interpreter
from support import BOTH_KINDS, changed_firmware, simulated_port

RECIPE = Recipe(load_profile("zcs", ["autostart=false"]))


@pytest.mark.parametrize("kind", BOTH_KINDS)
def test_flashes_a_board_that_has_only_micropython(kind):
    with simulated_port(kind=kind, blank=True) as port:
        flashed = flash(port, RECIPE)
        assert flashed.sent == list(build(RECIPE).files)
        assert flashed.board.settled_sample().cell_v == pytest.approx(
            RECIPE.profile.initial_cell_v(), abs=0.005
        )


def test_sends_nothing_twice_and_keeps_other_peoples_files():
    with simulated_port(blank=True) as port:
        with raw_repl(port) as transport:
            transport.fs_writefile("main.py", b"print('mine')")
            transport.fs_writefile("notes.txt", b"keep")
        moved_to = flash(port, RECIPE).moved_main_to
        assert flash(port, RECIPE).sent == []
        with raw_repl(port) as transport:
            assert transport.fs_readfile(moved_to) == b"print('mine')"
            assert transport.fs_readfile("notes.txt") == b"keep"


def test_a_file_that_arrives_damaged_is_caught_and_nothing_runs(monkeypatch):
    write = Transport.fs_writefile

    def damage(self, name, data, **options):
        write(self, name, data[:-1] + b"?" if name.endswith("zcs_table.mpy") else data, **options)

    monkeypatch.setattr(Transport, "fs_writefile", damage)
    with simulated_port(blank=True) as port:
        with pytest.raises(BoardError, match=r"zcs_table\.mpy reads back wrong"):
            flash(port, RECIPE)
        with raw_repl(port) as transport:
            assert not transport.fs_exists("main.py")


def test_firmware_that_does_not_start_is_reported_with_its_error(tmp_path):
    broken = changed_firmware(tmp_path, ("board.py", "store = Store()", "store = Storr()"))
    with simulated_port(blank=True) as port, pytest.raises(BoardError, match="NameError"):
        flash(port, Recipe(RECIPE.profile, firmware=broken))


def test_the_firmware_also_runs_where_there_is_no_code_emitter(monkeypatch):
    monkeypatch.setattr(interpreter, "ARCH", None)
    from evencell.device.board import Board

    with simulated_port() as port:
        board = Board(port)
        assert board.wait_for(lambda sample: sample.extras["bus_mv"] > 6000, 2).extras["bus_mv"] > 6000

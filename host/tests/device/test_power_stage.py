"""No way of flashing starts a profile on another one's power stage without a confirmation."""

import json

import pytest

from evencell.device.board import Board
from evencell.device.flash import RolledBack, flash, roll_back
from evencell.device.transport import Transport
from evencell.device.visit import OtherConverter
from evencell.errors import BoardError
from evencell.profiles.build import Recipe
from evencell.profiles.load import load_profile
from flashing import BALANCING, RECIPE, board_with, built, files_on, release
from support import long

LLC = Recipe(load_profile("llc"))


def config_with(**changes):
    return json.dumps(json.loads(built().files["evencell.json"]) | changes).encode()


def switches_within(port, duration_s):
    port.simulation.circuit.edges = []
    for _ in range(4 * duration_s):
        port.simulation.run(0.25)
        if any(levels for _, levels in port.simulation.circuit.edges):
            return True
    return False


def test_the_same_converter_with_its_gates_on_other_pins_needs_confirmation():
    swapped = RECIPE.profile.firmware_config()["gate_gpios"][::-1]
    with board_with(built().files | {"evencell.json": config_with(gate_gpios=swapped)}) as port:
        Board(port).command("start")
        with pytest.raises(OtherConverter, match=r"other gate pins.*--yes"):
            flash(port, RECIPE)
        assert not Board(port).sample().stopped, "the refusal restarted the board"
        Transport(port).enter_raw_repl()
        with pytest.raises(OtherConverter, match="other gate pins"):
            flash(port, RECIPE)
        assert port.simulation.flash_writes == []


def test_a_refusal_does_not_start_a_board_that_was_at_the_prompt():
    with board_with(built(balancing=True).files) as port:
        assert switches_within(port, 3)
        Transport(port).enter_raw_repl()
        with pytest.raises(OtherConverter):
            flash(port, LLC)
        assert not switches_within(port, 12)  # longer than the watchdog of an update waits


def test_a_rollback_never_changes_the_converter():
    """As after `mpremote cp` of one converter's build over another's."""
    earlier = {"evencell-old.json": config_with(converter="llc"), "evencell-old.py": built().files["main.py"]}
    with board_with(built().files | earlier) as port:
        with pytest.raises(BoardError, match="another power stage"):
            roll_back(port)
        assert port.simulation.flash_writes == []


@long
def test_a_confirmed_change_that_is_cut_short_does_not_start_the_old_converter():
    def interrupt(sent_bytes, total_bytes):
        raise KeyboardInterrupt

    with board_with(built(balancing=True).files) as port:
        with pytest.raises(KeyboardInterrupt):
            flash(port, LLC, interrupt, confirmed=True)
        assert not switches_within(port, 3)
        assert flash(port, LLC, confirmed=True).board.description.converter == "llc"


@long
def test_after_a_change_that_failed_its_trial_the_old_converter_needs_confirmation(tmp_path):
    broken = release(tmp_path, ("board.py", "store = Store()", "store = Storr()"), like=LLC)
    with board_with(built(balancing=True).files) as port:
        with pytest.raises(RolledBack, match="stay off"):
            flash(port, broken, confirmed=True)
        with pytest.raises(OtherConverter):
            flash(port, BALANCING)
        assert flash(port, LLC).board.description.converter == "llc"
        assert not [name for name in files_on(port) if "zcs" in name]

"""Updates: beside the running version, on trial, and back again."""

import json
import re

import pytest

from evencell.device.board import Board
from evencell.device.flash import RolledBack, flash, roll_back
from evencell.device.transport import raw_repl
from evencell.errors import BoardError
from evencell.profiles.build import Recipe
from evencell.profiles.load import load_profile
from evencell.sim.filesystem import make_filesystem
from flashing import (
    BALANCING,
    RECIPE,
    assert_personal,
    board_with,
    boot_from,
    built,
    files_on,
    left_alone,
    personalise,
    release,
)
from support import long, needs_emulator, simulated_port

IMPORT = ("supervisor.py", "\nclass Supervisor:", "\nimport missing\nclass Supervisor:")
TICK = "        sensor_fault = self.scan()\n"
BROKEN = {
    "import": (IMPORT, "ImportError"),
    "set-up": (("board.py", "store = Store()", "store = Storr()"), r"NameError.*board\.py"),
    "switching": (("supervisor.py", TICK, f"{TICK}        1 // (not self._switching)\n"), "ZeroDivision"),
    "hang": (("supervisor.py", TICK, f"{TICK}        while self._switching: self.scan()\n"), "hung"),
    "stall on import": ((IMPORT[0], IMPORT[1], "\nimport time\ntime.sleep_ms(99000)" + IMPORT[1]), "hung"),
    "exit": ((IMPORT[0], IMPORT[1], "\nraise SystemExit" + IMPORT[1]), "SystemExit"),
    "link": (("link.py", "= self._publishing\n", "= self._publishin\n"), "crashed"),
    "endless loop": (("supervisor.py", TICK, f"{TICK}        while True: pass\n"), "hung"),
}
QUICK = ("hang",)


def stage_only(monkeypatch, port, recipe, **options):
    """The host restarts the board and is gone."""
    with monkeypatch.context() as patch:
        patch.setattr("evencell.device.flash._see_it_start", lambda *_: None)
        flash(port, recipe, **options)


def test_an_update_sends_what_changed_and_can_be_taken_back(tmp_path):
    with board_with(built(balancing=True).files) as port:
        personalise(Board(port))
        updated = flash(port, release(tmp_path, like=BALANCING))
        assert (updated.how, updated.sent) == ("beside", ["balancer/__init__.mpy", "evencell.json"])
        assert updated.board.wait_for(lambda sample: sample.gates_on, 2).gates_on
        assert_personal(updated.board)
        back = roll_back(port)
        assert back.build == built(balancing=True).id != updated.build
        assert_personal(back.board)
        assert roll_back(port).build == updated.build
        assert not any(driven for _, driven in port.simulation.flash_writes)
        assert port.simulation.watchdog_resets == 0

        tuned = flash(port, Recipe(load_profile("zcs", ["run_ms=900"]), firmware=tmp_path / "firmware"))
        assert tuned.sent == ["evencell.json"]
        assert sum(name.endswith("/app.mpy") for name in files_on(port)) == 1
        assert roll_back(port).build == updated.build


@pytest.mark.parametrize("how", [h if h in QUICK else pytest.param(h, marks=long) for h in BROKEN])
def test_a_broken_release_rolls_back_with_no_host(how, tmp_path, monkeypatch):
    edit, reason = BROKEN[how]
    with board_with(built(balancing=True).files) as port:
        personalise(Board(port))
        stage_only(monkeypatch, port, release(tmp_path, edit, like=BALANCING))
        board = left_alone(port)
        assert board.details["build"] == built(balancing=True).id
        sample = board.wait_for(lambda sample: sample.gates_on, 2)
        assert sample.gates_on and not sample.faults
        assert_personal(board)
        assert re.search(reason, files_on(port)["evencell-failure.txt"].decode())
        assert not any(driven for _, driven in port.simulation.flash_writes)


@long
def test_a_broken_main_py_rolls_back_and_the_host_says_why(tmp_path):
    recipe = release(tmp_path)
    (recipe.firmware / "main.py").write_text('"home" is not Python')
    with board_with(built().files) as port:
        with pytest.raises(RolledBack, match=f"NameError.*went back to build {built().id}"):
            flash(port, recipe)
        assert Board(port).details["build"] == built().id
        with pytest.raises(BoardError, match="no earlier version"):
            roll_back(port)


@long
def test_a_sensor_fault_on_an_unwired_board_is_no_reason_to_roll_back():
    with simulated_port(bare=True) as port:
        flashed = flash(port, RECIPE)
        assert (flashed.how, flashed.build) == ("beside", built().id)
        assert "sensor_silent" in [fault.name for fault in flashed.board.settled_sample().faults]


@long
def test_the_old_converter_never_starts_again_after_a_change_of_converter(tmp_path):
    broken = release(tmp_path, IMPORT, like=Recipe(load_profile("llc")))
    with board_with(built(balancing=True).files) as port:
        with pytest.raises(RolledBack, match="stay off"):
            flash(port, broken, confirmed=True)
        port.simulation.circuit.edges = []
        port.simulation.power_cycle()
        port.simulation.run(2)
        assert not any(levels for _, levels in port.simulation.circuit.edges)


def test_the_trial_boot_parks_the_pins_of_both_profiles(monkeypatch):
    gates = RECIPE.profile.firmware_config()["gate_gpios"]
    config = json.loads(built().files["evencell.json"]) | {"gate_gpios": [28]}
    raise_both = f"import machine\nfor gpio in (28, {gates[0]}): machine.Pin(gpio, machine.Pin.OUT, value=1)"
    files = built().files | {"evencell.json": json.dumps(config).encode()}
    with board_with(files | {"boot.py": raise_both.encode()}) as port:
        port.simulation.circuit.edges = []
        stage_only(monkeypatch, port, RECIPE, confirmed=True)
        writes = len(port.simulation.flash_writes)
        port.simulation.run(0.5)
        during_trial = port.simulation.flash_writes[writes:]
        assert during_trial and not any(driven for _, driven in during_trial)
        assert (1 << 28 | 1 << gates[0]) in [levels for _, levels in port.simulation.circuit.edges]


@long
def test_ctrl_c_during_the_trial_gives_the_repl_and_the_next_flash_tidies_up(tmp_path, monkeypatch):
    recipe = release(tmp_path)
    with board_with(built().files) as port:
        stage_only(monkeypatch, port, recipe)
        port.simulation.run(0.5)
        with raw_repl(port):
            port.simulation.run(20)
        assert port.simulation.watchdog_resets == 0
        assert flash(port, recipe).sent == ["evencell.json"]
        assert roll_back(port).build == built().id


@long
def test_a_damaged_earlier_version_is_not_rolled_back_to(tmp_path):
    with board_with(built().files) as port:
        build_id = flash(port, release(tmp_path)).build
        with raw_repl(port) as transport:
            transport.fs_writefile("balancer/app.mpy", b"M")
        with pytest.raises(BoardError, match="damaged"):
            roll_back(port)
        assert Board(port).details["build"] == build_id


@long
def test_a_full_filesystem_is_refused_and_in_place_is_the_way_out(tmp_path):
    recipe = release(tmp_path)
    # Of the 1408 KiB, this leaves room for one version of about 240 KiB, but not for two.
    with board_with(built().files | {"log.bin": bytes(1040 * 1024)}) as port:
        with pytest.raises(BoardError, match=r"lacks \d+ KiB.*--in-place"):
            flash(port, recipe)
        assert port.simulation.flash_writes == []
        assert flash(port, recipe, in_place=True).sent == [
            "balancer/__init__.mpy",
            "evencell.json",
            "main.py",
        ]


@long
def test_a_small_fat_under_flash_as_on_a_pyboard(tmp_path):
    """Real FAT, in a file too small for two versions. Code is replaced, and a profile can go back."""
    boot = b"""
import os, vfs
class Disk:
    file = open('disk', 'r+b')
    def readblocks(self, block, data): self.file.seek(512 * block); self.file.readinto(data)
    def writeblocks(self, block, data): self.file.seek(512 * block); self.file.write(data)
    def ioctl(self, operation, _):
        if operation == 3: self.file.flush()
        return {4: SECTORS, 5: 512}.get(operation, 0)
if not any(Disk.file.read(512)): vfs.VfsFat.mkfs(Disk())
vfs.mount(vfs.VfsFat(Disk()), '/flash')
os.chdir('/flash')
"""
    with board_with({}) as port:
        sectors = sum(len(data) // 512 + 1 for data in built().files.values()) + 100
        boot = boot.replace(b"SECTORS", b"%d" % sectors)
        boot_from(port, make_filesystem({"boot.py": boot, "disk": bytes(512 * sectors)}))
        first = flash(port, RECIPE)
        personalise(first.board)
        assert flash(port, BALANCING).how == "beside"
        assert roll_back(port).build == first.build
        replaced = flash(port, release(tmp_path))
        assert (replaced.how, len(replaced.sent)) == ("in place", 3)
        assert_personal(replaced.board)
        assert set(files_on(port)) == {"boot.py", "disk"}


@needs_emulator
def test_a_crashing_release_rolls_back_on_the_official_image(tmp_path):
    with simulated_port("autostart=false", kind="emulator") as port:
        Board(port)
        with pytest.raises(RolledBack, match="ImportError"):
            flash(port, release(tmp_path, IMPORT))
        board = Board(port)
        assert board.details["build"] == built().id and not board.settled_sample().faults


@long
def test_an_stm32_rolls_back_from_a_hang_and_refuses_an_rp2040s_profile(tmp_path):
    recipe = Recipe(load_profile("llc-stm32"))
    with simulated_port(board="llc-stm32", blank=True) as port:
        with pytest.raises(BoardError, match="for an RP2040"):
            flash(port, RECIPE)
        flash(port, recipe)
        with pytest.raises(RolledBack, match="hung"):
            flash(port, release(tmp_path, BROKEN["hang"][0], like=recipe))
        assert not Board(port).settled_sample().faults
        assert not any(driven for _, driven in port.simulation.flash_writes)

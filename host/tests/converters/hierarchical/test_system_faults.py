"""Four virtual boards in mid-balance. Each fault is judged by the currents in the circuit, and by its name."""

import re

import pytest

from evencell.device.ports import open_port
from evencell.shipped_files import BOARDS
from evencell.studies.hierarchical import String, corrupt, lose, repeat_first
from evencell.studies.runs import peer_boards, stages_of
from support import evencell_json, long


class AskedString(String):
    def sample(self):
        """A fresh one of the master's."""
        self.master.describe()
        return self.master.sample()

    def master_faults(self):
        return {fault.name for fault in self.sample().faults}

    def slave_faults(self, *numbers):
        return [{fault.name for fault in slave.sample().faults} for slave in peer_boards(self.port, numbers)]


@pytest.fixture
def string():
    """Its cells have their full 200 Ah, so it stays in mid-balance."""
    with open_port("virtual:hierarchical") as port:
        string = AskedString(port)
        assert string.recovers(5) and not string.master_faults()
        yield string
        assert not any(stage.shoot_through for stage in stages_of(port))
        assert not [what for node in string.bus.nodes for what in node.misuse]


def test_cantools_decodes_what_the_boards_send_and_a_dead_slave_is_left_out(string):
    cantools = pytest.importorskip("cantools")
    string.bus.log = []
    ports_a = string.run(0.5).currents_a()[1]
    database, heard = cantools.database.load_file(BOARDS / "hierarchical.dbc"), {}
    for _, frame in string.bus.log:
        message = database.get_message_by_frame_id(frame.identifier)
        heard[message.name] = message.decode(frame.data)
    cells = string.system.circuit.stage.cells
    assert heard["Pack3Cells78"]["cell_8"] == pytest.approx(cells[23].terminal_v, abs=0.003)
    assert heard["Pack2Cells12"]["soc_1"] == pytest.approx(100 * cells[8].state_of_charge, abs=0.3)
    assert heard["Pack3UpperLinks"]["port"] == pytest.approx(ports_a[2], abs=0.15) and ports_a[2] < -1
    assert heard["Pack1Status"]["temperature"] == pytest.approx(25, abs=0.3)
    assert heard["MasterStatus"]["master_state"] == "balancing"
    assert not any(node.overflows for node in string.bus.nodes)

    string.system.peers[1].power_off()
    assert string.run(1.1).working() == ([1, 0, 1], [1, 0, 1])
    sample = string.sample()
    assert sample.state == "balancing" and sample.mode[::8] == ("", "lost", "")
    assert [fault.message[:19] for fault in sample.faults if fault.name == "pack_lost"] == [
        "the slave of pack 2"
    ]


@long
@pytest.mark.parametrize(
    ("change", "also"),
    [(lose, set()), (repeat_first(), {"frame_repeated"}), (corrupt, {"frame_corrupt"})],
    ids=["lost", "duplicated", "corrupt"],
)
def test_bad_frames_stop_their_pack_alone_until_they_end(string, change, also):
    string.tamper(2, change)
    assert string.run(1.5).working() == ([1, 0, 1], [1, 0, 1])
    assert string.master_faults() == {"pack_lost"} | also
    assert string.slave_faults(1, 2, 3) == [set(), {"master_silent"} | also, set()]
    string.bus.restore()
    assert string.recovers(3)


@long
def test_a_shorted_bus_stops_everything_and_bus_off_recovers(string):
    string.bus.destroys = lambda _: True
    assert string.run(1).working() == ([0, 0, 0], [0, 0, 0])
    assert {"bus_off", "pack_lost"} <= string.master_faults()
    assert all("master_silent" in names for names in string.slave_faults(1, 2, 3))
    string.bus.restore()
    assert string.recovers(3)


@long
@pytest.mark.parametrize("death", ["power_off", "hang"])
def test_a_dead_master_leaves_no_current(string, death):
    getattr(string.system, death)()
    assert string.run(0.35).working() == ([1, 1, 1], [0, 0, 0])
    assert string.run(0.4).working() == ([0, 0, 0], [0, 0, 0])
    assert all("master_silent" in names for names in string.slave_faults(1, 2, 3))
    if death == "hang":
        assert string.run(1.5).working() == ([0, 0, 0], [0, 0, 0]) and "watchdog" in string.master_faults()


@long
def test_a_hung_slave_stays_out_until_the_master_clears_it(string):
    string.system.peers[1].hang()
    assert string.run(1.1).working() == ([1, 0, 1], [1, 0, 1]) and "pack_lost" in string.master_faults()
    assert string.run(1.5).working() == ([1, 0, 1], [1, 0, 1]) and "pack_fault" in string.master_faults()
    assert "watchdog" in string.slave_faults(2)[0]
    string.master.command("clear")
    assert string.recovers(4)


@long
def test_a_reboot_of_the_master_stops_all_currents_before_it_plans_again(string):
    string.system.power_cycle()
    assert string.run(0.3).working() == ([0, 0, 0], [0, 0, 0])
    assert string.slave_faults(1, 2, 3) == [{"master_restarted"}] * 3
    assert string.recovers(3)


@long
def test_a_reboot_of_a_slave_is_named_and_its_pack_rejoins(string):
    string.system.peers[1].power_cycle()
    assert string.run(0.1).working()[0] == [1, 0, 1]
    string.run(0.3)
    assert "pack_restarted" in string.master_faults()
    assert string.recovers(5)
    sample, cells = string.run(0.3).sample(), string.system.circuit.stage.cells
    for number, cell in enumerate(cells, start=1):
        assert sample.extras[f"soc{number}_bp"] / 100 == pytest.approx(100 * cell.state_of_charge, abs=1)


@long
def test_under_200_a_each_cell_is_made_to_give_in_proportion_to_its_capacity():
    with open_port("virtual:hierarchical", overrides=["cell_v=[3.8]"]) as port:
        string = AskedString(port)
        assert string.run(3).working() == ([0, 0, 0], [0, 0, 0])
        for pack in string.packs:
            pack.load_a = 200
        packs_a, ports_a = string.run(1).currents_a(1.5)
        assert not string.master_faults()
    cells = [
        (cell, ports_a[n] + packs_a[n][i]) for n in range(3) for i, cell in enumerate(string.packs[n].cells)
    ]
    rates = [(200 + balancing_a) / cell.capacity_ah for cell, balancing_a in cells]
    unaided = [200 / cell.capacity_ah for cell, _ in cells]
    # The SOC loop adds about ±1 A: reports are up to 0.2 s apart, so level cells can read one step apart.
    assert max(unaided) - min(unaided) > 0.05 and max(rates) - min(rates) < 3 / 200


@long
@pytest.mark.parametrize(("packs", "cells"), [(2, 8), (4, 6)])
def test_other_numbers_of_packs_converge(tmp_path, packs, cells):
    cell_v = [round(3.79 + 0.004 * (cell // cells) + 0.003 * (cell % 3), 3) for cell in range(packs * cells)]
    slave = (BOARDS / "slave.toml").read_text().replace("count = 8", f"count = {cells}")
    (tmp_path / "pack.toml").write_text(re.sub(r"(?m)^cell_v = .*", "", slave))
    (tmp_path / "rack.toml").write_text(
        f'version = 1\n[system]\nmaster = "master"\nslaves = {["pack.toml"] * packs}\n[cells]\ncapacities_mah = 50000'
    )
    options = ["--cells", ",".join(map(str, cell_v)), f"--set=leakage_nh={1000 if cells == 8 else 850}"]
    run = evencell_json("simulate", "-b", tmp_path / "rack.toml", *options)
    assert max(run["initial_soc"]) - min(run["initial_soc"]) > 0.01
    assert run["balanced"] and not run["faults"] and max(run["final_soc"]) - min(run["final_soc"]) < 0.004

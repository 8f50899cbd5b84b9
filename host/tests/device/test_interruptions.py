"""An update that loses its power or its link leaves the old or the new version running."""

import random
import struct
import tempfile

import pytest

from evencell.device.board import Board
from evencell.device.flash import RolledBack, flash
from evencell.device.ports import Disconnected, Port
from flashing import (
    assert_personal,
    board_with,
    boot_from,
    built,
    left_alone,
    personalise,
    release,
)
from support import long

CRASH = ("board.py", "store = Store()", "store = Storr()")


class Dropping(Port):
    """Carries so many bytes, counting both directions, and then no more."""

    def __init__(self, port, left_bytes):
        self.name, self._port, self.left_bytes = port.name, port, left_bytes

    def now_s(self):
        return self._port.now_s()

    def _spend(self, data):
        self.left_bytes -= len(data)
        if self.left_bytes < 0:
            raise Disconnected("dropped")

    def read(self, timeout_s):
        self._spend(data := self._port.read(timeout_s))
        return data

    def write(self, data):
        self._port.write(data[: max(self.left_bytes, 0)])
        self._spend(data)

    def close(self):
        self._port.close()


@pytest.fixture
def port():
    with board_with(built().files) as port:
        personalise(Board(port))
        yield port


def flash_writes(port, recipe):
    """Every erase and program that the board's own littlefs makes, from the host's visit to the end of the trial."""
    with tempfile.TemporaryFile() as journal:
        port.simulation.flash_journal = journal
        try:
            new_build = flash(port, recipe).build
        except RolledBack:
            new_build = None
        port.simulation.flash_journal = None
        journal.seek(0)
        data, writes = journal.read(), []
    while data:
        address, size = struct.unpack_from("<II", data)
        writes.append((address, data[8 : 8 + size]))
        data = data[8 + size :]
    return writes, new_build


def cut_power(port, recipe, choose):
    """Boots from the flash as it is after, and halfway through, each chosen write. Returns the builds that ran."""
    image = bytearray(port.simulation.read_flash())
    old_build = Board(port).details["build"]
    writes, new_build = flash_writes(port, recipe)
    end, chosen, builds = port.simulation.read_flash(), set(choose(len(writes))), []
    for index, (address, data) in enumerate(writes):
        for part in (data[: len(data) // 2], data):
            unchanged = image[address : address + len(part)] == part  # as when a blank block is erased
            image[address : address + len(part)] = part
            if index in chosen and not unchanged:
                boot_from(port, image)
                board = left_alone(port)
                assert board.details["build"] in (old_build, new_build), index
                assert not board.settled_sample().faults, index
                assert_personal(board)
                builds.append("old" if board.details["build"] == old_build else "new")
    assert image == end, "the journal missed a write"
    print(
        f"{len(writes)} writes; {builds.count('old')} boots ran the old version, {builds.count('new')} the new"
    )
    return builds


def test_power_cuts_around_the_switch(port, tmp_path):
    builds = cut_power(port, release(tmp_path), lambda count: [count // 2, *range(count - 4, count)])
    assert (builds[0], builds[-1]) == ("old", "new")


@long
def test_a_power_cut_at_every_flash_write(port, tmp_path):
    builds = cut_power(port, release(tmp_path), range)
    assert len(builds) > 200 and (builds[0], builds[-1]) == ("old", "new")


@long
def test_a_power_cut_at_every_write_of_an_update_that_crashes_and_rolls_back(port, tmp_path):
    flash(port, release(tmp_path / "second"))
    broken = release(tmp_path / "third", CRASH)
    assert set(cut_power(port, broken, range)) == {"old"}


@long
def test_a_link_dropped_at_100_points(port, tmp_path):
    """Nobody resets the board or touches its power afterwards."""
    recipe, before, plenty = release(tmp_path), port.simulation.read_flash(), 10**9
    counting = Dropping(port, plenty)
    new_build = flash(counting, recipe).build
    total_bytes, builds = plenty - counting.left_bytes, []
    seeded, points = random.Random(6), 100
    for point in range(points):  # one in each equal share of the conversation
        boot_from(port, before)
        Board(port)
        with pytest.raises(Disconnected):
            flash(Dropping(port, int((point + seeded.random()) / points * (total_bytes - 1000))), recipe)
        board = left_alone(port)
        builds.append(board.details["build"])
        assert not board.settled_sample().faults, point
        assert_personal(board)
        if point % 10 == 1:
            assert flash(port, recipe).build == new_build
    print(f"{total_bytes} bytes; {builds.count(new_build)} of {points} drops left the new version")
    assert set(builds) == {built().id, new_build}

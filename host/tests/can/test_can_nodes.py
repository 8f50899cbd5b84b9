"""The protocol, through the real driver and the chip's model."""

import itertools
import os
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from balancer import faults
from balancer.can import messages
from balancer.can.codec import CRC_TABLE, checksum
from balancer.can.master import MODE_NAMES
from can_bench import Bench, Member
from evencell.sim.can.frame import Frame
from support import long

PACK_2_REPORTS = range(0x210, 0x220)


@pytest.fixture
def bench():
    bench = Bench().run(2)
    assert bench.is_well()
    return bench


def only(identifiers, change):
    return lambda frame: change(frame) if frame.identifier in identifiers else [frame]


def test_the_checksum_is_sae_j1850():
    assert checksum(bytearray(b"12_3456789"), 0, CRC_TABLE) == 0x4B  # the length byte takes no part


def test_every_message_fits():
    for _, _, signals in [*messages.references(0), *messages.reports(0), messages.master_status()]:
        assert sum(messages.FIELDS[field][1] for field, _ in signals) <= messages.SIGNAL_BITS


@settings(max_examples=30 if os.environ.get("EVENCELL_LONG_TESTS") else 3, deadline=None)
@given(
    packs=st.integers(2, 4),
    cells=st.integers(2, 8),
    tick_ms=st.sampled_from([10, 13, 20]),
    phases_ms=st.lists(st.floats(0, 20), min_size=4, max_size=4),
    bitrate=st.sampled_from([125_000, 500_000]),
)
def test_two_receive_buffers_are_enough_whatever_the_phases(packs, cells, tick_ms, phases_ms, bitrate):
    bench = Bench(range(1, packs + 1), cells, tick_ms, phases_ms, bitrate).run(3.5)
    assert not any(member.chip.overflows or member.seen for member in bench.members) and bench.is_well()
    node, numbers = bench.master.node, list(itertools.product(range(1, packs + 1), range(cells)))
    assert list(node.cell_mv) == [3000 + 100 * pack + cell for pack, cell in numbers]
    assert list(node.soc_bp) == [1000 * pack + 2 * cell for pack, cell in numbers]
    assert list(node.capacity_mah) == [200_000 + 10 * pack + cell for pack, cell in numbers]
    assert list(node.pack_ma) == [-150_000 + 20 * pack for pack in range(1, packs + 1)]


def test_a_value_beyond_its_field_is_clamped_and_never_wraps(bench):
    bench.master.node.link_ma[0], bench.master.node.link_ma[1] = 500_000, -500_000
    assert bench.run(0.2).followed_ma()[:2] == [20_470, -20_480]


def test_references_hold_for_500_ms_and_then_ramp_to_zero(bench):
    bench.bus.log, slave = [], bench.slaves[0]
    bench.run(0.1).master.alive = False
    last_s = max(at_s for at_s, frame in bench.bus.log if frame.identifier == 0x100)
    trace = [(bench.run(0.005).bus.now_s - last_s, slave.node.reference_ma[0]) for _ in range(170)]
    assert {ma for at_s, ma in trace if at_s < 0.5} == {10_000}
    assert {ma for at_s, ma in trace if at_s > 0.71} == {0} and min(
        ma for t, ma in trace if t < 0.53
    ) < 10_000
    assert all(0 <= before[1] - after[1] <= 1000 for before, after in itertools.pairwise(trace))
    assert slave.faults() == {("master_silent", 0)} and not slave.node.wanted()
    bench.master.alive = True
    assert bench.run(5).is_well()


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda frame: [], "master_silent"),
        (lambda frame: [frame._replace(data=bytes([frame.data[0] ^ 4]) + frame.data[1:])], "frame_corrupt"),
        (lambda frame: [frame._replace(data=frame.data[:7])], "frame_corrupt"),
        (lambda frame, first=[]: (first.append(frame), first[:1])[1], "frame_repeated"),
        (lambda frame, old=[]: (old.append(frame), [old[(len(old) - 1) % 2]])[1], "frame_repeated"),
    ],
    ids=["lost", "corrupt", "short", "stuck", "two replayed"],
)
def test_one_bad_half_of_the_references_stops_all_links_of_that_pack(bench, change, name):
    bench.bus.tampers = only([0x110], change)
    bench.run(0.9)
    assert bench.followed_ma() == bench.references_ma[:8] + [0] * 8 + bench.references_ma[16:]
    assert {(name, 0), ("master_silent", 0)} == bench.slaves[1].faults()
    bench.bus.restore()
    assert bench.run(5).is_well()


def test_a_single_lost_frame_is_named_and_costs_nothing(bench):
    lost = []
    bench.bus.tampers = only([0x211], lambda frame: [frame] if lost else lost.append(frame) or [])
    assert bench.run(1).master.seen == {("frame_lost", 2)} and len(lost) == 1
    assert bench.followed_ma() == bench.references_ma and bench.run(3).is_well()


def test_no_single_bit_error_gets_through(bench):
    flips = itertools.count()

    def flip(frame):
        return [frame._replace(data=(int.from_bytes(frame.data) ^ 1 << next(flips) % 64).to_bytes(8))]

    before = list(bench.master.node.cell_mv), list(bench.master.node.soc_bp)
    bench.bus.tampers = only(PACK_2_REPORTS, flip)
    bench.run(2.5)
    assert next(flips) > 64
    assert (list(bench.master.node.cell_mv), list(bench.master.node.soc_bp)) == before
    assert bench.master.faults() == {("frame_corrupt", 2), ("pack_lost", 2)}
    assert not any(bench.slaves[1].node.reference_ma)  # it still hears the master, which has left it out


@long
def test_under_random_abuse_a_reference_is_the_masters_or_on_its_way_to_zero():
    bench, draw = Bench().run(2), random.Random(5)

    def abuse(frame):
        at = draw.randrange(8)
        changed = frame._replace(data=frame.data[:at] + draw.randbytes(1) + frame.data[at + 1 :])
        return draw.choice(
            [[], [frame], [frame], [frame], [frame, frame], [changed], [frame._replace(remote=True)]]
        )

    bench.bus.tampers = abuse
    for _ in range(200):
        pairs = zip(bench.run(0.02).followed_ma(), bench.references_ma, strict=True)
        assert all(min(0, sent) <= now <= max(0, sent) for now, sent in pairs)
    assert {"frame_lost", "frame_repeated", "frame_corrupt"} <= {name for name, _ in bench.master.seen}
    bench.bus.restore()
    assert bench.run(5).is_well()


def test_a_dead_slave_is_left_out_within_its_expiry_and_the_others_go_on(bench):
    bench.slaves[1].alive = False
    node, flow = bench.run(0.52).master.node, bytearray(24)
    assert list(node.usable) == [1, 0, 1] and bench.master.faults() == {("pack_lost", 2)}
    node.describe_flow(flow)
    assert [MODE_NAMES[byte >> 2] for byte in flow[::8]] == ["", "lost", ""]
    bench.run(5)
    assert list(node.usable) == [1, 0, 1] and not bench.slaves[0].seen | bench.slaves[2].seen


def test_a_slaves_fault_reaches_the_master_and_its_clear_reaches_the_slave(bench):
    bench.slaves[2].latch.add(faults.LINK_STUCK, 3)
    assert bench.run(0.3).master.faults() == {("pack_fault", 3), ("link_stuck", 19)}
    assert not bench.master.latch.count and list(bench.master.node.usable) == [1, 1, 0]
    bench.master.latch.clear()
    assert bench.run(0.5).is_well()
    bench.slaves[2].latch.add(faults.LINK_STUCK, 3)
    assert bench.run(1).slaves[2].latch.count == 1  # one clear clears once


def test_a_masters_fault_stops_every_link_at_once(bench):
    bench.master.latch.add(faults.FAULT_INPUT, 0)
    assert not any(bench.run(0.1).followed_ma())


def test_an_unknown_soc_keeps_a_pack_out(bench):
    bench.slaves[0].node.soc_bp[5] = messages.SOC_UNKNOWN
    node = bench.run(0.3).master.node
    assert node.soc_bp[5] == messages.SOC_UNKNOWN and list(node.usable) == [0, 1, 1]


def test_a_quick_reboot_is_named_at_the_other_end(bench):
    bench.slaves[0].boot()
    assert not any(
        bench.run(0.1).followed_ma()[:8]
    )  # the references are from a plan that it knows nothing of
    assert ("pack_restarted", 1) in bench.run(1).master.faults()
    assert bench.run(5).is_well()
    bench.master.boot()
    assert not any(bench.run(0.2).followed_ma())
    assert all(slave.faults() == {("master_restarted", 0)} for slave in bench.slaves)


def test_a_shorted_bus_takes_the_nodes_off_it_and_they_come_back(bench):
    bench.bus.destroys = lambda _: True
    assert not any(bench.run(1.5).followed_ma()) and bench.master.chip.times_off_bus > 1
    assert {("bus_off", 0), ("pack_lost", 1), ("pack_lost", 2), ("pack_lost", 3)} <= bench.master.seen
    bench.bus.restore()
    assert bench.run(1).followed_ma() == bench.references_ma and bench.run(5).is_well()


def test_an_unplugged_slave_names_its_cause_and_sends_nothing_stale_later(bench):
    slave = bench.slaves[1]
    slave.chip.unplug()
    assert bench.run(1.5).slaves[1].faults() == {("master_silent", 0), ("bus_errors", 0)}
    slave.readings.cell_mv[0] = 3333
    slave.chip.plug_in()
    assert bench.run(1).master.node.cell_mv[8] == 3333 and bench.run(6).is_well()


@pytest.mark.parametrize("harm", ["brown-out", "cut SPI"])
def test_a_controller_that_lost_its_set_up_is_named_and_set_up_again(bench, harm):
    chip = bench.master.chip
    if harm == "brown-out":
        chip.reset()
    else:
        chip.present = False
    assert ("can_controller", 0) in bench.run(0.1).master.faults()
    chip.present = True
    assert bench.run(5).is_well()


def test_two_slaves_with_one_number_latch_a_fault():
    bench = Bench(packs=(1, 1, 3)).run(4)
    assert any(("address_taken", 0) in slave.faults() for slave in bench.slaves[:2])
    assert list(bench.master.node.usable) == [0, 0, 1] and not any(bench.followed_ma()[:16])


def test_a_slave_with_another_cell_count_is_refused():
    bench = Bench(packs=(1, 2))
    bench.slaves[1].alive = False
    odd = Member(bench.bus, type(bench.slaves[0].node), {"pack": 2}, 6, 20, 0.105)
    assert ("pack_mismatch", 2) in bench.run(2).master.faults() and not any(odd.node.reference_ma)


def test_other_devices_frames_are_no_trouble(bench):
    strangers = [
        Frame(0x18FF50E5, bytes(8), extended=True),
        Frame(0x101 << 18, bytes(8), True),
        Frame(0x351, b""),
    ]
    bench.bus.tampers = lambda frame: [*strangers, frame]
    assert not any(member.seen for member in bench.run(1).members) and bench.is_well()

"""The LTC6811's packets and open-wire rule, against the datasheet and other drivers' command tables."""

from array import array

from balancer.drivers.ltc6811 import LTC6811, find_open_wire, split_cells, with_pec


class Wire:
    """Answers every read with the same packet, and keeps what was sent while the chip was selected."""

    def __init__(self, packet):
        self.packet, self.sent, self.level = packet, [], 1

    def select(self, level):
        self.level = level

    def write(self, frame):
        assert self.level == 0
        self.sent.append(frame[:4].hex())

    def write_readinto(self, frame, reply):
        self.write(frame)
        reply[4:] = self.packet


def words(count):
    return array("i", [0] * count)


def test_pec_of_the_datasheets_example():
    assert with_pec(b"\x00\x01") == b"\x00\x01\x3d\x6e"


def test_commands_are_those_that_other_drivers_send():
    wire = Wire(with_pec(b"\xfc\x00\x00\x00\x00\x00"))
    chain = LTC6811(wire, wire.select, [12], lambda _: None)
    assert chain.start(words(1)) == 0
    for frames in (chain.convert_cells, chain.convert_gpio1, chain.pull_up, chain.pull_down):
        chain.send(frames)
    assert chain.read(chain.cells, words(12)) == chain.read(chain.gpio1, words(1)) == 0
    assert [frame for frame in wire.sent if frame != "ff"] == [
        "00013d6e",  # WRCFGA
        "00022b0a",  # RDCFGA
        "0711c9c0",  # CLRCELL
        "0360f46c",  # ADCV
        "0712dfa4",  # CLRAUX
        "05615892",  # ADAX
        "03681c62",  # ADOW, up
        "0328fbe8",  # ADOW, down
        "000407c2",  # RDCVA
        "00069a94",
        "00085e52",
        "000ac304",
        "000cefcc",  # RDAUXA
    ]
    assert wire.level == 1


def test_any_one_or_two_flipped_bits_are_caught():
    sound = with_pec(b"\x88\x90\xec\x90\x50\x91")
    wire, codes = Wire(sound), words(3)
    chain = LTC6811(wire, wire.select, [3], lambda _: None)
    assert chain.read(chain.cells, codes) == 0
    assert list(codes) == [37000, 37100, 37200]
    for first in range(64):
        for second in range(first + 1):
            wire.packet = (int.from_bytes(sound, "big") ^ (1 << first | 1 << second)).to_bytes(8, "big")
            assert chain.read(chain.cells, codes)


def test_empty_cells_are_no_open_wire():
    assert find_open_wire([0, 20000, 0], [0, 20000, 0], [3]) == -1


def test_open_wire_threshold_is_400_mv():
    assert find_open_wire([37000, 33000, 37000], [37000] * 3, [3]) == -1
    assert find_open_wire([37000, 32999, 37000], [37000] * 3, [3]) == 1


def test_cells_are_split_evenly():
    assert [split_cells(count) for count in (12, 13, 24)] == [[12], [7, 6], [12, 12]]

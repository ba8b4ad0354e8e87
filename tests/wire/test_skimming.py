"""Skimming a datagram must give what reading it whole gives, and refuse the same."""

from random import Random

import msgpack
import pytest

from v2vd.core.messages import Ballot, Message, Message2
from v2vd.wire.codec import GarbageError, OtherVersionError, encode, skim, unpack

START = 1_797_500_000 << 32
IDS = (0, 1, 127, 128, 147, 255, 256, 65_535, 65_536, 2**32 - 1)


def message(acks, version=1):
    plain = Message(
        1, 17_975_000_000, 0, 9, 1, 2, START + 1, 1, 4, 7, START + 1, 5, 6, tuple(acks), ((3, 4),)
    )
    return plain if version == 1 else Message2.joined(plain, Ballot(stay=START + 1))


def outcome(read):
    try:
        return read()
    except (GarbageError, OtherVersionError) as error:
        return type(error)


def is_cut_rightly(datagram, reader):
    """Compare the two readings, and return whether the datagram was skimmed."""
    whole, skimmed = outcome(lambda: unpack(datagram)), outcome(lambda: skim(datagram, reader))
    if isinstance(whole, type):
        assert skimmed is whole
        return False
    acks = tuple(ack for ack in whole[0].acks if ack[0] == reader or not skimmed[3])
    assert skimmed[:3] == (whole[0]._replace(acks=acks), *whole[1:])
    return skimmed[3]


@pytest.mark.parametrize("version", [1, 2])
def test_whole_and_spoilt_datagrams_read_alike(version):
    random, cut = Random(version), 0
    for _ in range(400):
        ids = IDS[: random.randint(1, len(IDS))]
        cars = [*random.sample(ids, random.randint(0, len(ids))), *range(2, random.randint(10, 24))]
        random.shuffle(cars)
        counters = [START + (random.choice([0, 9, 2**20]) << 32) + random.getrandbits(20) for _ in cars]
        acks = [(car, random.choice([0, n]), n) for car, n in zip(cars, counters, strict=True)]
        datagram, reader = encode(message(acks, version)), random.choice(IDS)
        cut += is_cut_rightly(datagram, reader)
        for _ in range(15):
            spoilt = bytearray(datagram)
            at = random.randrange(len(spoilt))
            spoilt[at : at + random.choice([0, 1, 1, 2])] = [random.choice([0x93, 0xC3, 0xFF, at % 256])]
            is_cut_rightly(bytes(spoilt), reader)
    assert cut > 200


def test_an_id_inside_a_number_is_no_row_and_one_that_is_written_long_is():
    others = [(car, 0, START) for car in range(2, 20)]
    hidden = encode(message([(30, 0, 0x9301_0505_0000_0000), *others]))
    assert skim(hidden, 1)[0].acks == ()
    long = encode(message([(1, 5, 6), *others])).replace(
        msgpack.packb((1, 5, 6)), b"\x93\xcd\x00\x01\x05\x06"
    )
    assert (1, 5, 6) in skim(long, 1)[0].acks


@pytest.mark.parametrize(
    "row", [(2**32, 1, 1), (-1, 1, 1), (5, -1, 1), (5, True, 1), (5, 1.0, 1), (5, 1), b"abc"]
)
def test_a_wrong_row_about_another_car_spoils_the_datagram(row):
    with pytest.raises(GarbageError, match="acks"):
        skim(encode(message([*((car, 0, START) for car in range(2, 20)), row])), 1)

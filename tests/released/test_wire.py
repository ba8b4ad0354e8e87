"""Each release's keys, datagrams and captures open whole, and today's datagrams are the same bytes."""

import pytest

from tests.released.data import differences, plain
from tests.released.release import copy_keys, for_each
from tests.released.rig import ask
from v2vd.core.messages import Message
from v2vd.daemon.gate import distrust
from v2vd.daemon.keys import Security, load_keyring, read_keys
from v2vd.wire import auth
from v2vd.wire.codec import decode, encode, unpack

# What car 2 needs, to believe what car 1 signed with each key.
RECEIVERS = {
    "fleet.key": {"key": "fleet.key"},
    "car-1.key": {"key": "car-2.key", "trusted": ["trusted.keys"]},
}


@pytest.fixture
def keys(tmp_path):
    copy_keys(tmp_path)
    return tmp_path


@for_each("keys")
def test_a_key_file_gives_the_same_keys(keys, release, name, was):
    for old, key in zip(was, read_keys(keys / name), strict=True):
        assert isinstance(key, getattr(auth, old["kind"]))
        assert (key.id, key.car) == (old["id"], old["car"])


@for_each("datagrams")
@pytest.mark.parametrize("signer", ["none", *RECEIVERS])
def test_a_datagram_gives_its_message_and_the_message_gives_the_datagram(keys, release, name, was, signer):
    fields, datagram = was["message"], bytes.fromhex(was[signer])
    if "ballot" in fields:  # version 2, whose classes are internal: only `decode` makes such a message
        found, message = plain(decode(datagram)), decode(bytes.fromhex(was["none"]))
    else:
        found, message = decode(datagram), Message(**fields)
    assert list(differences(fields, found)) == []
    key = None if signer == "none" else read_keys(keys / signer)[0]
    assert encode(message, key) == datagram


@for_each("datagrams", lambda was: was["message"]["id"] == 1)
@pytest.mark.parametrize("signer", RECEIVERS)
def test_a_signed_datagram_is_believed_unless_it_was_altered(keys, release, name, was, signer):
    keyring = load_keyring(Security(**RECEIVERS[signer]), 2, keys)
    datagram = bytes.fromhex(was[signer])
    message, key_id, tag = unpack(datagram)
    assert distrust(datagram, message.id, key_id, tag, keyring) is None
    altered = datagram[:10] + bytes([datagram[10] ^ 1]) + datagram[11:]
    assert distrust(altered, message.id, key_id, tag, keyring)


@for_each("captures")
def test_decode_finds_the_same_messages_in_a_capture(release, name, was):
    assert was["messages"]
    assert list(differences(was, ask("decode", release.fixtures / "captures" / name))) == []

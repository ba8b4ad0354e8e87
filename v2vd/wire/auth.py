"""Keys, and the tags that they put on datagrams (docs/security.md)."""

import hashlib
import hmac
from abc import ABC, abstractmethod
from collections.abc import Iterable

KEY_BYTES = 32


def _key_id(material: bytes) -> int:
    """Name a key without giving it away. 0 on the wire means no key."""
    return int.from_bytes(hashlib.sha256(b"v2vd key id" + material).digest()[:4]) or 1


class Key(ABC):
    """Checks tags. Its `repr` is `object`'s, so that no log or traceback can show it."""

    id: int
    car: int | None = None  # the one car for which it speaks, or None for any
    is_slow = False

    @abstractmethod
    def vouches(self, body: bytes, tag: bytes) -> bool: ...


class SigningKey(Key):
    tag_bytes: int

    @abstractmethod
    def sign(self, body: bytes) -> bytes: ...


class FleetKey(SigningKey):
    """HMAC-SHA-256, with one secret for all cars."""

    tag_bytes = 32

    def __init__(self, secret: bytes) -> None:
        self.id = _key_id(secret)
        self._keyed = hmac.new(secret, digestmod="sha256")  # copying this is quicker than keying afresh

    def sign(self, body: bytes) -> bytes:
        mac = self._keyed.copy()
        mac.update(body)
        return mac.digest()

    def vouches(self, body: bytes, tag: bytes) -> bool:
        return hmac.compare_digest(self.sign(body), tag)


class PublicKey(Key):
    """Ed25519, for one car."""

    is_slow = True

    def __init__(self, car: int, public: bytes) -> None:
        # Imported here, since a car with a fleet key can do without its start-up time and memory.
        from cryptography.exceptions import InvalidSignature
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

        self.id, self.car, self.public = _key_id(public), car, public
        self._verify = Ed25519PublicKey.from_public_bytes(public).verify
        self._invalid = InvalidSignature

    def vouches(self, body: bytes, tag: bytes) -> bool:
        try:
            self._verify(tag, body)
        except self._invalid:
            return False
        return True


class PrivateKey(PublicKey, SigningKey):
    tag_bytes = 64

    def __init__(self, car: int, secret: bytes) -> None:
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

        self._key = Ed25519PrivateKey.from_private_bytes(secret)
        super().__init__(car, self._key.public_key().public_bytes_raw())

    def sign(self, body: bytes) -> bytes:
        return self._key.sign(body)


class Keyring:
    """The key with which a car signs, and all those whose tags it accepts."""

    def __init__(self, own: SigningKey, trusted: Iterable[Key] = ()) -> None:
        self.own = own
        self.keys = {(key.id, key.car): key for key in (*trusted, own)}

    def find(self, key_id: int, car: int) -> Key | None:
        """Return the key of that id, if it may speak for that car."""
        return self.keys.get((key_id, None)) or self.keys.get((key_id, car))

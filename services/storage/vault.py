"""Encryption of secrets at rest."""

import base64

from cryptography.fernet import Fernet, InvalidToken, MultiFernet
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

# Below this length, four characters would give away too much of a secret.
SHORTEST_HINTED_SECRET = 12


class Vault:
    """Encrypts and decrypts secrets with Fernet, under a key derived from the secret key."""

    def __init__(self, secret_key: str, *other_keys: str) -> None:
        """`secret_key` encrypts. `other_keys` only decrypt, as during a key rotation."""
        self._current = _fernet_for(secret_key)
        self._all = MultiFernet([self._current, *map(_fernet_for, other_keys)])

    def encrypt(self, plain: str) -> str:
        return self._current.encrypt(plain.encode()).decode()

    def decrypt(self, encrypted: str) -> str:
        return self._all.decrypt(encrypted).decode()

    def can_decrypt(self, encrypted: str) -> bool:
        return _decrypts(self._all, encrypted)

    def is_current(self, encrypted: str) -> bool:
        """Whether this was encrypted with the key that encrypts now."""
        return _decrypts(self._current, encrypted)


def _fernet_for(secret_key: str) -> Fernet:
    key = HKDF(SHA256(), length=32, salt=None, info=b"roost vault").derive(secret_key.encode())
    return Fernet(base64.urlsafe_b64encode(key))


def _decrypts(fernet: Fernet | MultiFernet, encrypted: str) -> bool:
    try:
        fernet.decrypt(encrypted)
    except InvalidToken:
        return False
    return True


def mask(secret: str) -> str:
    return "****" + (secret[-4:] if len(secret) >= SHORTEST_HINTED_SECRET else "")

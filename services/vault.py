"""Encryption of secrets at rest."""

import base64

from cryptography.fernet import Fernet, InvalidToken
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

# Below this length, four characters would give away too much of a secret.
SHORTEST_HINTED_SECRET = 12


class Vault:
    def __init__(self, secret_key: str) -> None:
        key = HKDF(SHA256(), length=32, salt=None, info=b"roost vault").derive(secret_key.encode())
        self._fernet = Fernet(base64.urlsafe_b64encode(key))

    def encrypt(self, plain: str) -> str:
        return self._fernet.encrypt(plain.encode()).decode()

    def decrypt(self, encrypted: str) -> str:
        return self._fernet.decrypt(encrypted).decode()

    def can_decrypt(self, encrypted: str) -> bool:
        try:
            self.decrypt(encrypted)
        except InvalidToken:
            return False
        return True


def mask(secret: str) -> str:
    return "****" + (secret[-4:] if len(secret) >= SHORTEST_HINTED_SECRET else "")

"""Hashes and verifies passwords."""

import asyncio
import secrets
import unicodedata

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from services.common.errors import BadInputError

MIN_PASSWORD_LENGTH = 8
MAX_PASSWORD_LENGTH = 1024


class Passwords:
    """Hashes and verifies passwords with Argon2id, in a thread."""

    def __init__(self, hash_mib: int) -> None:
        self._hasher = PasswordHasher(memory_cost=hash_mib << 10)
        self._slots = asyncio.Semaphore(2)  # bounds memory, as each hash takes `hash_mib`

    async def hash(self, password: str, field: str = "password") -> str:
        if not MIN_PASSWORD_LENGTH <= len(password) <= MAX_PASSWORD_LENGTH:
            raise BadInputError(
                f"Choose a password of {MIN_PASSWORD_LENGTH} to {MAX_PASSWORD_LENGTH} characters.",
                field=field,
            )
        async with self._slots:
            return await asyncio.to_thread(self._hasher.hash, _normalize(password))

    async def matches(self, password: str, password_hash: str | None) -> bool:
        if password_hash is None:
            await self.hash(secrets.token_hex())  # an unknown user takes as long as a known one
            return False
        try:
            async with self._slots:
                await asyncio.to_thread(self._hasher.verify, password_hash, _normalize(password))
        except VerificationError:
            return False
        return True


def _normalize(password: str) -> str:
    # Keyboards differ in how they compose the same letter.
    return unicodedata.normalize("NFKC", password)

"""Encrypts a stream with AES-GCM, in frames, so that memory stays flat.

A frame's nonce is its number and whether it is the last. So a frame that is changed, moved or
missing is noticed. A key must be used for one stream only.
"""

import secrets
from collections.abc import AsyncGenerator, AsyncIterable

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

FRAME_BYTES = 1 << 20
TAG_BYTES = 16


class DamagedStreamError(Exception):
    """The stream is not what was encrypted with this key."""


def new_key() -> str:
    return secrets.token_hex(32)


async def encrypt(chunks: AsyncIterable[bytes], key: str) -> AsyncGenerator[bytes]:
    cipher = AESGCM(bytes.fromhex(key))
    async for nonce, frame in _frames(chunks, FRAME_BYTES):
        yield cipher.encrypt(nonce, frame, None)


async def decrypt(chunks: AsyncIterable[bytes], key: str) -> AsyncGenerator[bytes]:
    cipher = AESGCM(bytes.fromhex(key))
    async for nonce, frame in _frames(chunks, FRAME_BYTES + TAG_BYTES):
        try:
            plain = cipher.decrypt(nonce, frame, None)
        except InvalidTag:
            raise DamagedStreamError from None
        yield plain


async def _frames(chunks: AsyncIterable[bytes], size: int) -> AsyncGenerator[tuple[bytes, bytes]]:
    held, number = bytearray(), 0
    async for chunk in chunks:
        held += chunk
        while len(held) > size:
            yield number.to_bytes(11) + b"\0", bytes(held[:size])
            del held[:size]
            number += 1
    yield number.to_bytes(11) + b"\1", bytes(held)

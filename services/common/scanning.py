"""Looking for text in a file's bytes while they are streamed."""

from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Iterable

ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")


async def scanned(
    chunks: AsyncIterable[bytes], texts: Iterable[str], on_match: Callable[[], Awaitable[None]]
) -> AsyncIterator[bytes]:
    """Pass the bytes on. Await `on_match` once, before any byte of the first match is passed on."""
    patterns = {text.encode(encoding) for text in texts for encoding in ENCODINGS}
    overlap, held = max(map(len, patterns), default=1) - 1, b""
    async for chunk in chunks:
        held += chunk
        if any(pattern in held for pattern in patterns):
            await on_match()
            patterns = set()
        if (end := len(held) - overlap) > 0:
            yield held[:end]
            held = held[end:]
    if held:
        yield held


async def read_ahead(chunks: AsyncIterator[bytes], size: int) -> AsyncIterator[bytes]:
    """Read more than `size` bytes now, so that an error within them precedes the response."""
    head = b""
    while len(head) <= size and (chunk := await anext(chunks, None)) is not None:
        head += chunk

    async def whole() -> AsyncIterator[bytes]:
        yield head
        async for chunk in chunks:
            yield chunk

    return whole()

"""Keeps archives in an S3-compatible bucket. Its library is loaded on first use."""

import asyncio
import re
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any

from services.adapters.archive_stores.interface import ArchiveMissingError, StoreError
from services.common.text import shorten, storable

if TYPE_CHECKING:
    import obstore.store

PART_BYTES = 8 << 20  # S3 takes 10,000 parts, so an archive can have 78 GiB
PARTS_AT_ONCE = 2
REQUEST_SECONDS = 300


@dataclass(frozen=True)
class S3Options:
    """What is not given comes from the usual `AWS_…` variables, or from the machine's role."""

    endpoint: str | None = None
    region: str | None = None
    access_key_id: str | None = None
    secret_access_key: str | None = field(default=None, repr=False)


class S3Store:
    def __init__(self, url: str, options: S3Options) -> None:
        self.location = url
        self._options = options

    async def write(self, name: str, chunks: AsyncIterable[bytes]) -> None:
        import obstore

        async with self._request(name):
            writer = obstore.open_writer_async(
                self._bucket, name, buffer_size=PART_BYTES, max_concurrency=PARTS_AT_ONCE
            )
        async for chunk in chunks:
            async with self._request(name):
                await writer.write(chunk)
        async with self._request(name):
            await writer.close()

    async def read(self, name: str) -> AsyncGenerator[bytes]:
        """Read by ranges, since one response would time out while a slow reader holds it."""
        async with self._request(name):
            size = (await self._bucket.head_async(name))["size"]
        for start in range(0, size, PART_BYTES):
            async with self._request(name):
                end = min(start + PART_BYTES, size)
                part = await self._bucket.get_range_async(name, start=start, end=end)
            yield bytes(part)

    async def delete(self, name: str) -> None:
        with suppress(ArchiveMissingError):
            async with self._request(name):
                await self._bucket.delete_async(name)

    @cached_property
    def _bucket(self) -> "obstore.store.S3Store":
        import obstore.store

        options: dict[str, Any] = {name: text for name, text in vars(self._options).items() if text}
        return obstore.store.S3Store.from_url(
            self.location,
            client_options={
                "allow_http": (self._options.endpoint or "").startswith("http://"),
                "timeout": timedelta(seconds=REQUEST_SECONDS),
            },
            retry_config={"max_retries": 3, "retry_timeout": timedelta(seconds=30)},
            **options,
        )

    @asynccontextmanager
    async def _request(self, name: str) -> AsyncIterator[None]:
        from obstore.exceptions import BaseError

        try:
            async with asyncio.timeout(2 * REQUEST_SECONDS):
                yield
        except (BaseError, OSError, ValueError) as error:
            code = re.search(r"<Code>(\w+)</Code>", str(error))
            if isinstance(error, FileNotFoundError) and not (code and code[1] == "NoSuchBucket"):
                raise ArchiveMissingError(name, self.location) from None
            cause = code[1] if code else storable(str(error)).partition("\n")[0] or "it timed out"
            raise StoreError(f"{self.location} cannot be used: {shorten(cause, 300)}.") from error

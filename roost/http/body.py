"""Limits the size of a request's body, and how long its sender may stall."""

import asyncio

from starlette.types import Message, Receive

from services.common.errors import BadInputError, TooLargeError

MAX_SILENCE_SECONDS = 60


def limited(receive: Receive, max_bytes: int) -> Receive:
    received, is_complete = 0, False

    async def receive_within_limits() -> Message:
        nonlocal received, is_complete
        try:
            async with asyncio.timeout(None if is_complete else MAX_SILENCE_SECONDS):
                message = await receive()
        except TimeoutError:
            raise BadInputError(
                f"The request's body stalled for {MAX_SILENCE_SECONDS} s."
            ) from None
        received += len(message.get("body", b""))
        is_complete = not message.get("more_body")
        if received > max_bytes:
            raise TooLargeError(f"This request may have {max_bytes:,} bytes at most.")
        return message

    return receive_within_limits

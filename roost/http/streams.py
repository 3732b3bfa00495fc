"""Sends an operation's results as server-sent events, or as Apollo's multipart response."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import dataclass

from starlette.responses import Response, StreamingResponse
from strawberry.http.streaming import merge_stream_with_heartbeat

from roost.http.negotiation import MediaType

# Keeps proxies from holding results back, to buffer or to compress them.
_UNBUFFERED = {"cache-control": "no-cache, no-store, no-transform", "x-accel-buffering": "no"}
_PART = "\r\nContent-Type: application/json; charset=utf-8\r\n\r\n%s\r\n--graphql"


@dataclass(frozen=True)
class _Framing:
    content_type: str
    start: str
    result: str  # with %s for its JSON
    end: str
    heartbeat: str
    heartbeat_seconds: int


_FRAMINGS = {
    # Lines end in LF alone, since some clients split events only at two of those.
    MediaType.EVENT_STREAM: _Framing(
        "text/event-stream; charset=utf-8",
        start=": open\n\n",
        result="event: next\ndata: %s\n\n",
        end="event: complete\ndata: \n\n",
        heartbeat=": ping\n\n",
        heartbeat_seconds=15,
    ),
    MediaType.MULTIPART: _Framing(
        'multipart/mixed; boundary="graphql"; subscriptionSpec=1.0',
        start="\r\n--graphql",
        result=_PART % '{"payload":%s}',
        end="--\r\n",
        heartbeat=_PART % "{}",
        heartbeat_seconds=5,
    ),
}


def streamed(results: AsyncGenerator[str], media_type: MediaType) -> Response:
    framing = _FRAMINGS[media_type]

    async def frames() -> AsyncGenerator[str]:
        yield framing.start
        async with aclosing(results):
            async for result in results:
                yield framing.result % result
        yield framing.end

    body = merge_stream_with_heartbeat(
        frames, lambda: framing.heartbeat, framing.heartbeat_seconds, send_initial_heartbeat=False
    )
    return StreamingResponse(body(), headers=_UNBUFFERED, media_type=framing.content_type)


def as_event_stream(result: str) -> Response:
    """Send a query's or a mutation's one result. It is whole, so it can have set a cookie."""
    framing = _FRAMINGS[MediaType.EVENT_STREAM]
    return Response(framing.result % result + framing.end, media_type=framing.content_type)

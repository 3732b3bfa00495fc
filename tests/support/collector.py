"""An OTLP/HTTP collector on loopback, which decodes the protobuf that it is sent."""

import asyncio
import secrets
from contextlib import asynccontextmanager
from dataclasses import dataclass

from aiohttp import web
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.trace.v1.trace_pb2 import Span, Status

from tests.support.waiting import eventually


@dataclass
class Received:
    trace_id: str
    id: str
    parent_id: str
    name: str
    kind: str
    start: int
    end: int
    is_error: bool
    state: str
    attributes: dict
    resource: dict


class Caller:
    """A client's own span, in a new trace."""

    def __init__(self, flags="01"):
        self.trace_id, self.id = secrets.token_hex(16), secrets.token_hex(8)
        self.headers = {"traceparent": f"00-{self.trace_id}-{self.id}-{flags}"}


class Collector:
    def __init__(self):
        self.url = None
        self.spans, self.bodies, self.headers = [], [], []
        self.may_answer = asyncio.Event()
        self.may_answer.set()

    def settings(self, **more):
        return {"OTEL_EXPORTER_OTLP_ENDPOINT": self.url, "OTEL_BSP_SCHEDULE_DELAY": "50"} | more

    async def receive(self, request):
        self.bodies.append(body := await request.read())
        self.headers.append(request.headers)
        for batch in ExportTraceServiceRequest.FromString(body).resource_spans:
            spans = (span for scope in batch.scope_spans for span in scope.spans)
            self.spans += (_received(span, batch.resource) for span in spans)
        await self.may_answer.wait()
        return web.Response(content_type="application/x-protobuf")

    def has_seen(self, text):
        return any(text.encode() in body for body in self.bodies)

    async def span_with(self, attribute, value):
        def matching():
            return [span for span in self.spans if span.attributes.get(attribute) == value]

        (span,) = await eventually(matching)
        return span

    async def trace(self, trace_id, count):
        """A trace's spans in the order of their starts, once so many have come."""

        def spans():
            return [span for span in self.spans if span.trace_id == trace_id]

        await eventually(lambda: len(spans()) >= count, 30)
        return sorted(spans(), key=lambda span: span.start)


def outline(spans, parent_id=""):
    """The names of the spans below a parent, indented by their depth. Siblings are sorted."""
    lines = []
    for span in sorted(spans, key=lambda span: span.name):
        if span.parent_id == parent_id:
            lines += [span.name, *(f"  {line}" for line in outline(spans, span.id))]
    return lines


def _received(span, resource):
    return Received(
        span.trace_id.hex(),
        span.span_id.hex(),
        span.parent_span_id.hex(),
        span.name,
        Span.SpanKind.Name(span.kind).removeprefix("SPAN_KIND_"),
        span.start_time_unix_nano,
        span.end_time_unix_nano,
        span.status.code == Status.STATUS_CODE_ERROR,
        span.trace_state,
        _plain(span.attributes),
        _plain(resource.attributes),
    )


def _plain(attributes):
    return {pair.key: getattr(pair.value, pair.value.WhichOneof("value")) for pair in attributes}


@asynccontextmanager
async def serve_collector():
    collector, app = Collector(), web.Application(client_max_size=1 << 26)
    app.router.add_post("/v1/traces", collector.receive)
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    collector.url = f"http://127.0.0.1:{runner.addresses[0][1]}"
    try:
        yield collector
    finally:
        collector.may_answer.set()
        await runner.cleanup()

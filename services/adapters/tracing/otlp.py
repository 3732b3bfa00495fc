"""Exports spans with OpenTelemetry's SDK, over OTLP/HTTP.

The provider is never made the global one. The MCP SDK would then make spans of its own, in
whichever trace an agent's request names.
"""

import asyncio
import os
import threading
from collections.abc import Mapping
from contextvars import ContextVar
from datetime import datetime

import structlog
from opentelemetry import trace
from opentelemetry.context import Context
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.sdk.trace.id_generator import IdGenerator, RandomIdGenerator
from opentelemetry.sdk.trace.sampling import ALWAYS_ON, Decision
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

from services.adapters.tracing.environment import TracingOptions, TracingSetupError
from services.adapters.tracing.spans import Span, SpanRef
from services.common.version import VERSION

log = structlog.get_logger()

FLUSH_SECONDS = 3
MAX_HEADER_LENGTH = 512

_HEADERS = ("traceparent", "tracestate")


class OtlpTracer:
    """A `Tracer` whose spans are sent in batches by the SDK's thread."""

    def __init__(self, options: TracingOptions) -> None:
        self.collector = options.collector
        self.captures_content = options.captures_content
        self._current: ContextVar[SpanRef | None] = ContextVar("span", default=None)
        self._random = RandomIdGenerator()
        self._chosen = _ChosenIds()
        try:
            self._provider = TracerProvider(
                resource=_resource(), id_generator=self._chosen, shutdown_on_exit=False
            )
            batches = BatchSpanProcessor(OTLPSpanExporter(options.url))
        except (ValueError, RuntimeError) as error:
            raise TracingSetupError(f"An OTEL_ variable has a wrong value: {error}") from None
        self._provider.add_span_processor(batches)
        # The variables' sampler decides as a span begins, and not again as it is exported.
        self._sampler, self._provider.sampler = self._provider.sampler, ALWAYS_ON
        self._tracer = self._provider.get_tracer("roost", VERSION)

    @property
    def current(self) -> SpanRef | None:
        return self._current.get()

    @current.setter
    def current(self, span: SpanRef | None) -> None:
        self._current.set(span)

    def caller_of(self, carrier: Mapping[str, object]) -> SpanRef | None:
        headers = {
            name: value
            for name in _HEADERS
            if isinstance(value := carrier.get(name), str) and len(value) <= MAX_HEADER_LENGTH
        }
        context = TraceContextTextMapPropagator().extract(headers, Context())
        if not (caller := trace.get_current_span(context).get_span_context()).is_valid:
            return None
        return SpanRef(
            trace.format_trace_id(caller.trace_id),
            trace.format_span_id(caller.span_id),
            caller.trace_flags.sampled,
            state=caller.trace_state.to_header(),
            is_remote=True,
        )

    def begin(self, parent: SpanRef | None) -> SpanRef:
        trace_id = int(parent.trace_id, 16) if parent else self._random.generate_trace_id()
        context = _context_of(parent, parent.span_id) if parent else Context()
        decision = self._sampler.should_sample(context, trace_id, "").decision
        return SpanRef(
            trace.format_trace_id(trace_id),
            trace.format_span_id(self._random.generate_span_id()),
            decision is Decision.RECORD_AND_SAMPLE,
            parent.span_id if parent else None,
            parent.state if parent else "",
        )

    def export(self, span: Span) -> None:
        if not (ref := span.ref).is_sampled:
            return
        attributes = {**span.attributes, "error.type": span.error_type}
        self._chosen.trace_id, self._chosen.span_id = int(ref.trace_id, 16), int(ref.span_id, 16)
        made = self._tracer.start_span(
            _encodable(span.name),
            _context_of(ref, ref.parent_id) if ref.parent_id else Context(),
            trace.SpanKind[span.kind.name],
            {
                name: _encodable(value) if isinstance(value, str) else value
                for name, value in attributes.items()
                if value is not None
            },
            start_time=_nanoseconds(span.started_at),
        )
        if span.error_type:
            made.set_status(trace.StatusCode.ERROR)
        # Two replicas' clocks may disagree.
        made.end(_nanoseconds(max(span.started_at, span.ended_at)))

    async def close(self) -> None:
        """Send the queued spans. The SDK would wait longer, so it gets a thread to leave behind."""
        flush = threading.Thread(target=self._provider.shutdown, name="flush spans", daemon=True)
        flush.start()
        await asyncio.to_thread(flush.join, FLUSH_SECONDS)
        if flush.is_alive():
            log.warning("The collector did not take the last spans.", seconds=FLUSH_SECONDS)


class _ChosenIds(IdGenerator):
    """Gives the SDK the ids that a span got as it began."""

    trace_id = span_id = 0

    def generate_trace_id(self) -> int:
        return self.trace_id

    def generate_span_id(self) -> int:
        return self.span_id


def _resource() -> Resource:
    """Describe this process. What the variables say comes first."""
    given = Resource.create()
    is_named = not str(given.attributes["service.name"]).startswith("unknown_service")
    defaults = Resource({"service.version": VERSION, "process.pid": os.getpid()})
    return defaults.merge(given).merge(Resource({} if is_named else {"service.name": "roost"}))


def _context_of(ref: SpanRef, span_id: str) -> Context:
    """A context whose span has that id, in the trace of `ref`."""
    flags = trace.TraceFlags.SAMPLED if ref.is_sampled else trace.TraceFlags.DEFAULT
    parent = trace.SpanContext(
        int(ref.trace_id, 16),
        int(span_id, 16),
        ref.is_remote,
        trace.TraceFlags(flags),
        trace.TraceState.from_header([ref.state]),
    )
    return trace.set_span_in_context(trace.NonRecordingSpan(parent), Context())


def _encodable(text: str) -> str:
    """Replace halves of surrogate pairs, for one of which the whole batch would be lost."""
    return text.encode(errors="replace").decode()


def _nanoseconds(moment: datetime) -> int:
    return round(moment.timestamp() * 1e6) * 1000

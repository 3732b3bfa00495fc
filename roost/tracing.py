"""Turns tracing on, if OpenTelemetry's variables ask for it."""

import os
from contextlib import AsyncExitStack

import structlog

from services.adapters.tracing.environment import TracingSetupError, tracing_options
from services.adapters.tracing.spans import Tracer

log = structlog.get_logger()


def open_tracer(stack: AsyncExitStack) -> Tracer | None:
    """Start the exporter, and have `stack` flush it.

    A wrong variable is only a warning, since a platform may set it for every program that it runs.
    """
    try:
        if (options := tracing_options(os.environ)) is None:
            return None
        from services.adapters.tracing.otlp import OtlpTracer

        tracer = OtlpTracer(options)
    except TracingSetupError as error:
        log.warning("Tracing is off.", cause=str(error))
        return None
    stack.push_async_callback(tracer.close)
    host, port = tracer.collector
    log.info("Tracing is on.", host=host, port=port, with_content=tracer.captures_content)
    return tracer

"""OpenTelemetry traces. Only `otlp.py` imports the SDK, and it is loaded only if tracing is on."""

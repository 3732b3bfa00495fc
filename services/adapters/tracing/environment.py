"""Decides from OpenTelemetry's standard variables whether tracing is on."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import unquote, urlsplit

PROTOCOL = "http/protobuf"
DEFAULT_ENDPOINT = "http://localhost:4318"
CONTENT_VARIABLE = "OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT"

_CONTENT_IN_SPANS = ("true", "span_only", "span_and_event")
_DEFAULT_PORTS = {"http": 80, "https": 443}


class TracingSetupError(Exception):
    """The variables ask for tracing in a way that Roost cannot follow."""


@dataclass(frozen=True)
class TracingOptions:
    """What Roost reads itself. The SDK reads the other variables."""

    url: str
    collector: tuple[str, int]  # its host and port
    captures_content: bool


def tracing_options(environment: Mapping[str, str]) -> TracingOptions | None:
    """Return None if the variables do not ask for tracing."""

    def word(name: str) -> str:
        return environment.get(name, "").strip().lower()

    exporters = set(re.findall(r"[^\s,]+", word("OTEL_TRACES_EXPORTER")))
    variable, endpoint = _exporter_option(environment, "ENDPOINT")
    if word("OTEL_SDK_DISABLED") == "true" or exporters == {"none"} or not (exporters or endpoint):
        return None
    if exporters and "otlp" not in exporters:
        raise TracingSetupError("OTEL_TRACES_EXPORTER: Roost has only `otlp` and `none`.")
    protocol_variable, protocol = _exporter_option(environment, "PROTOCOL")
    if protocol.lower() not in ("", PROTOCOL):
        raise TracingSetupError(
            f"{protocol_variable}: Roost cannot export by {protocol}. Set it to {PROTOCOL}, and "
            "use the collector's HTTP port, which is usually 4318."
        )
    url = endpoint or DEFAULT_ENDPOINT
    if "_TRACES_" not in variable:
        url = f"{url.rstrip('/')}/v1/traces"
    return TracingOptions(
        url, _address_of(url, variable), word(CONTENT_VARIABLE) in _CONTENT_IN_SPANS
    )


def exporter_secrets(environment: Mapping[str, str]) -> list[str]:
    """The collector's headers, for the log to hide. The SDK quotes one that is malformed."""
    headers = [part.strip() for part in _exporter_option(environment, "HEADERS")[1].split(",")]
    return [*headers, *(unquote(header.partition("=")[2]).strip() for header in headers)]


def _exporter_option(environment: Mapping[str, str], option: str) -> tuple[str, str]:
    """Return the variable that counts, and its value. The one for traces comes first."""
    name = f"OTEL_EXPORTER_OTLP_TRACES_{option}"
    if not environment.get(name, "").strip():
        name = f"OTEL_EXPORTER_OTLP_{option}"
    return name, environment.get(name, "").strip()


def _address_of(url: str, variable: str) -> tuple[str, int]:
    problem = TracingSetupError(f"{variable}: write a URL such as http://collector:4318.")
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        raise problem from None
    if not (parts.hostname and parts.scheme in _DEFAULT_PORTS):
        raise problem
    return parts.hostname, port or _DEFAULT_PORTS[parts.scheme]

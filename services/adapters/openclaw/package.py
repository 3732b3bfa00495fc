"""The OpenClaw release that Roost is tested with, and how it is run."""

import re

from services.common.quantities import Resources, value_of

OPENCLAW_VERSION = "2026.9.6"
KNOWN_VERSIONS = ("2026.9.5", OPENCLAW_VERSION)  # that Roost has been run with
VERSIONS_ADVICE = f"It can speak with {' and '.join(KNOWN_VERSIONS)}."

# Ports on every instance's loopback, as seen through its SSH connection.
GATEWAY_PORT = 18789
TOOLS_PORT = 18790  # where the agent reaches Roost's tools, its model gateway and proxy
MODELS_PATH = "/models"
DESKTOP_PORT = 5900  # the VNC server, if there is one
EXIT_CODE_INVALID_CONFIG = 78  # which it also uses for other refusals to start
STARTUP_PATH = "/startupz"  # answers 503 until start-up has finished

# Set by a local runner, which chooses its own ports.
OFFLINE_MODEL_VARIABLE = "ROOST_OFFLINE_MODEL_URL"
TOOLS_VARIABLE = "ROOST_TOOLS_URL"
MODELS_URL_VARIABLE = "ROOST_MODELS_URL"

# What leads a confined instance's programs to Roost's proxy, which shares the tools' port.
PROXY_URL = f"http://127.0.0.1:{TOOLS_PORT}"
PROXY_VARIABLES = {
    **dict.fromkeys(("HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy"), PROXY_URL),
    **dict.fromkeys(("NO_PROXY", "no_proxy"), "localhost,127.0.0.1,::1"),
    "NODE_USE_ENV_PROXY": "1",
}

_HEAP_SHARE = 0.7  # the rest is for buffers, workers and the agent's commands


def version_order(version: str) -> tuple[int, ...]:
    """Return a key that sorts versions. What is no version sorts before them all."""
    if not re.fullmatch(r"\d{4}\.\d\d?\.\d{1,3}(-\d{1,3})?", version, re.ASCII):
        return ()
    return tuple(map(int, re.split("[.-]", version)))


def process_environment(resources: Resources) -> dict[str, str]:
    heap_mib = int(float(value_of(resources.memory_limit)) * _HEAP_SHARE) >> 20
    return {
        "NODE_OPTIONS": f"--max-old-space-size={heap_mib}",
        "OPENCLAW_CONFIG_READONLY": "1",
        "OPENCLAW_DISABLE_BONJOUR": "1",
        "OPENCLAW_NO_AUTO_UPDATE": "1",
        "OPENCLAW_NO_RESPAWN": "1",
        "DO_NOT_TRACK": "1",
        "NO_COLOR": "1",
    }

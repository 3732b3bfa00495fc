"""Parsing OpenClaw's console output, and explaining why its process exited."""

import re
import signal
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from services.adapters.openclaw.package import EXIT_CODE_INVALID_CONFIG
from services.common.loose_json import Json
from services.common.text import shorten, storable

# Matches an agent's answer, the only record with no subsystem. Answers are withheld, since all
# users of an instance may read its log, but not each other's conversations.
_ANSWER = re.compile(r'\{"time":"[^"]*","level":"info","message":')
_ESCAPES = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]")

REFUSAL = "The agent refused its config"
_CRASH = "The agent exited with code"
_NEWER_DATA = "The agent's data is from a newer OpenClaw, and needs that release or a later one"

# Maps each cause of an exit to a pattern in the log. The exit code is not enough: OpenClaw uses 78
# for an invalid config, for any failure of its start-up migrations, and for a newer database. The
# first match counts, so a problem with its own data wins over a heading about the config.
_CAUSES = {
    _NEWER_DATA: r"newer than this build|uses newer schema|this build supports \d",
    "The agent's config changed as it started": r"(inputs|config) changed during startup",
    "The agent could not get the lease on its own data, as happens on an overloaded machine": (
        r"state lease|lease heartbeat|migration lease|lifecycle lease|StateLeaseError|STATE_LEASE"
    ),
    "The agent's data is in use by another process": (
        r"already owns this state|migrations are already running|gateway already running"
        r"|database is locked|SQLITE_BUSY"
    ),
    "The agent's disk is full": r"ENOSPC|SQLITE_FULL|disk is full",
    "The agent's port was taken": r"EADDRINUSE|already listening on",
    "The agent could not read its config file": r"JSON5 parse failed|: read failed|Missing config",
    REFUSAL: (
        r"Gateway failed to start: "
        r"(Invalid config at |Startup failed: required secrets are unavailable(?!.*timed out))"
    ),
    "The agent could not check or migrate its own data": (
        r"gateway requires .*migration|maintenance_required|could not enter maintenance"
        r"|(startup|state|schema|database|store) migration|database readiness"
    ),
}
# These mean a refused config only with exit code 78, since a running agent can print them too.
_CONFIG_ISSUE = (
    r"Invalid config at |CONFIGURATION ERROR|to repair the config|still run with invalid config"
    r"|OpenClaw config is invalid|Unrecognized keys?:|Invalid (input|option)"
)


class LogLevel(StrEnum):
    """The severity of a log line."""

    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


_LEVELS = {
    "trace": LogLevel.DEBUG,
    "debug": LogLevel.DEBUG,
    "info": LogLevel.INFO,
    "warn": LogLevel.WARNING,
    "error": LogLevel.ERROR,
    "fatal": LogLevel.ERROR,
}


@dataclass(slots=True)
class ConsoleLine:
    """A parsed log line. Its level is None if it is not a record with a known level."""

    level: LogLevel | None
    text: str


def read_console_line(line: str) -> ConsoleLine:
    if _ANSWER.match(line):
        return ConsoleLine(LogLevel.INFO, "[agent] (an answer, withheld from the log)")
    level = None
    if line.startswith("{") and isinstance(record := Json.parse(line).value, dict):
        # Avoid the `Json` wrapper, since a log may have tens of thousands of lines a second.
        name, message, subsystem = (
            record.get("level"),
            record.get("message"),
            record.get("subsystem"),
        )
        level = _LEVELS.get(name) if isinstance(name, str) else None
        if level and message and isinstance(message, str):
            has_subsystem = subsystem and isinstance(subsystem, str)
            line = storable(f"[{subsystem}] {message}" if has_subsystem else message)
    return ConsoleLine(level, _ESCAPES.sub("", line) if "\x1b" in line else line)


def explain_exit(code: int, last_lines: Sequence[str]) -> str:
    """Say why the agent's process ended. A negative code is a signal."""
    lines = [line for line in map(read_console_line, last_lines) if line.text.strip()]
    if any("heap out of memory" in line.text for line in lines):
        return "The agent ran out of memory. Raise its memory limit."
    if code < 0:
        return f"The agent was killed by signal {-code} ({signal.strsignal(-code)})."
    errors = [line.text for line in lines if line.level in (None, LogLevel.ERROR)]
    # For a refusal, search all lines. For other exits only the last, as earlier errors may be old.
    cause = _find_cause(code, _one_line(errors[0 if code == EXIT_CODE_INVALID_CONFIG else -6 :]))
    last_errors = shorten(storable(_one_line(errors[-6:])), 600).rstrip(".")
    return f"{cause}: {last_errors}." if last_errors else f"{cause}."


def correct_refusal(explanation: str) -> str:
    """Reclassify an exit reason from an older Roost's runner.

    Such a runner reported every exit with code 78 as a refused config.
    """
    if not is_refusal(explanation):
        return explanation
    last_errors = explanation.removeprefix(REFUSAL)
    return _find_cause(EXIT_CODE_INVALID_CONFIG, last_errors) + last_errors


def is_refusal(explanation: str) -> bool:
    """Whether the agent itself named its config as the cause."""
    return explanation.startswith(REFUSAL)


def is_crash(explanation: str) -> bool:
    """Whether the agent ended by itself, for no cause that Roost recognises."""
    return explanation.startswith(_CRASH)


def is_permanent(explanation: str) -> bool:
    """Whether a restart would fail in the same way."""
    return explanation.startswith((REFUSAL, _NEWER_DATA))


def _find_cause(code: int, errors: str) -> str:
    has_refused = code == EXIT_CODE_INVALID_CONFIG
    for cause, words in _CAUSES.items():
        if re.search(words, errors):
            return cause
    if has_refused and re.search(_CONFIG_ISSUE, errors):
        return REFUSAL
    return f"The agent refused to start (exit code {code})" if has_refused else f"{_CRASH} {code}"


def _one_line(lines: Sequence[str]) -> str:
    return " ".join(" ".join(lines).split())

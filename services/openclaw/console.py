"""Reading the lines that OpenClaw prints."""

import re
import signal
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from services.loose_json import Json
from services.openclaw.package import EXIT_CODE_INVALID_CONFIG
from services.text import shorten, storable

# OpenClaw prints each answer, as the only kind of record with no subsystem. All who may use an
# instance may read its log, but not each other's conversations.
_ANSWER = re.compile(r'\{"time":"[^"]*","level":"info","message":')
_REFUSAL = "The agent refused its config"
_ESCAPES = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]")


class LogLevel(StrEnum):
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
    level: LogLevel | None
    text: str


def read_console_line(line: str) -> ConsoleLine:
    if _ANSWER.match(line):
        return ConsoleLine(LogLevel.INFO, "[agent] (an answer, withheld from the log)")
    level = None
    if line.startswith("{") and isinstance(record := Json.parse(line).value, dict):
        # Read by hand, since a log may bring tens of thousands of lines a second.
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
    if any("inputs changed during startup" in line.text for line in lines):
        return "The agent's config changed as it started."  # it has the code of a refusal
    if code < 0:
        return f"The agent was killed by signal {-code} ({signal.strsignal(-code)})."
    complaints = [line.text for line in lines if line.level in (None, LogLevel.ERROR)]
    last_words = shorten(storable(" ".join(" ".join(complaints[-6:]).split())), 600).rstrip(".")
    what = _REFUSAL if code == EXIT_CODE_INVALID_CONFIG else f"The agent exited with code {code}"
    return f"{what}: {last_words}." if last_words else f"{what}."


def is_refusal(explanation: str) -> bool:
    """Whether the exit that `explain_exit` told of would only be repeated by a restart."""
    return explanation.startswith(_REFUSAL)

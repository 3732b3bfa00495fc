"""Configures Roost's log on standard error, with secrets redacted."""

import logging
import re
import sys
import traceback
from collections.abc import Collection
from typing import Literal

import structlog
from structlog.typing import EventDict, ExcInfo, Processor

LogFormat = Literal["auto", "json", "text"]

HIDDEN = "****"
SHORTEST_HIDDEN_SECRET = 8  # a shorter one would match ordinary words, and so give itself away
_SECRET_SHAPES = re.compile(
    r"(://[^\s/:@]{0,256}:)[^\s/]{1,1024}(?=@)"  # a URL's password
    r"|([?&]password=)[^\s&]+"
    r"|(\bBearer )[\w.~+/=-]{16,}"
    r"|(\broost(?:-socket)?_)[\w-]{43}"
)


def configure_logging(
    level: str, log_format: LogFormat = "text", secrets: Collection[str] = ()
) -> None:
    def hide(_logger: object, _method: str, event: EventDict) -> EventDict:
        return {
            name: hide_secrets(value, secrets) if isinstance(value, str) else value
            for name, value in event.items()
        }

    shared: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.ExceptionRenderer(_plain_traceback),
        hide,
    ]
    structlog.configure(
        processors=[*shared, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.make_filtering_bound_logger(level),
        cache_logger_on_first_use=True,
    )
    handler = logging.StreamHandler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processor=_renderer(log_format), foreign_pre_chain=shared
        )
    )
    # Libraries stay at warnings: below that they log queries and frames, with their values.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    # During an outage it logs a traceback for each attempt, and Roost reports outages itself.
    logging.getLogger("asyncpg.pool").setLevel(logging.ERROR)
    for package in ("roost", "resolvers", "services"):
        logging.getLogger(package).setLevel(level.upper())


def hide_secrets(text: str, secrets: Collection[str] = ()) -> str:
    """Redact secrets, which libraries may quote in errors. Roost's own code logs none."""
    text = _SECRET_SHAPES.sub(lambda found: found[found.lastindex or 0] + HIDDEN, text)
    for secret in secrets:
        if len(secret) >= SHORTEST_HIDDEN_SECRET:
            text = text.replace(secret, HIDDEN)
    return text


def _renderer(log_format: LogFormat) -> Processor:
    is_terminal = sys.stderr.isatty()
    if log_format == "json" or (log_format == "auto" and not is_terminal):
        return structlog.processors.JSONRenderer()
    return structlog.dev.ConsoleRenderer(
        colors=is_terminal, exception_formatter=structlog.dev.plain_traceback
    )


def _plain_traceback(exc_info: ExcInfo) -> str:
    """Format a traceback, without locals or the query text that a GraphQLError quotes."""
    text = "".join(traceback.format_exception(*exc_info)).rstrip()
    errors: list[BaseException | None] = [exc_info[1]]
    for error in errors:
        if error is not None:
            if getattr(error, "source", None) and hasattr(error, "message"):
                text = text.replace(str(error), str(error.message))
            related = (error.__cause__, error.__context__, *getattr(error, "exceptions", ()))
            errors.extend(other for other in related if other not in errors)
    return text

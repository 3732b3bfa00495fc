"""Adds a run's usage, text, tools and file edits to its turn's totals."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

from models import Turn
from models.chat import Metered
from services.adapters.gateway.updates import Usage
from services.chat.recording.passages import PARAGRAPH
from services.chat.recording.transcript import Call, Transcript
from services.common.loose_json import Json

_PATCHED_FILE = re.compile(r"^\*\*\* (Add|Update|Delete) File: (.+?)\r?$", re.MULTILINE)


class FileOperation(StrEnum):
    """What a tool call did to a file."""

    WRITE = "write"
    UPDATE = "update"
    DELETE = "delete"


@dataclass(frozen=True)
class FileEdit:
    """A file that a successful tool call changed."""

    path: str
    operation: FileOperation


def add_usage(work: Metered, usage: Usage) -> None:
    work.model = usage.model or work.model
    work.model_calls += usage.model_calls
    work.input_tokens += usage.input_tokens
    work.output_tokens += usage.output_tokens
    work.cache_read_tokens += usage.cache_read_tokens
    work.cache_write_tokens += usage.cache_write_tokens
    work.cost_nano_usd += usage.cost_nano_usd
    work.unpriced_calls += usage.unpriced_calls
    if usage.context_tokens:
        work.context_tokens, work.context_window = usage.context_tokens, usage.context_window


def joined_content(turn: Turn, transcript: Transcript) -> str:
    return PARAGRAPH.join(filter(None, (turn.content, transcript.content)))


def add_transcript(turn: Turn, transcript: Transcript) -> None:
    turn.content = joined_content(turn, transcript)
    calls = transcript.calls
    tools = dict.fromkeys([*tools_used(turn), *(call.called.tool for call in calls)])
    edits = dict.fromkeys([*files_edited(turn), *(edit for call in calls for edit in _edits(call))])
    turn.tools_used = json.dumps(list(tools))
    turn.files_edited = json.dumps([[edit.path, edit.operation] for edit in edits])


def tools_used(turn: Turn) -> list[str]:
    return list(json.loads(turn.tools_used))


def files_edited(turn: Turn) -> list[FileEdit]:
    return [FileEdit(path, FileOperation(how)) for path, how in json.loads(turn.files_edited)]


def _edits(call: Call) -> Iterator[FileEdit]:
    if not (call.returned and call.returned.success):
        return
    arguments = Json(call.called.arguments)
    path = arguments["path"].text() or arguments["file_path"].text()
    match call.called.tool:
        case "write":
            yield FileEdit(path, FileOperation.WRITE)
        case "edit":
            yield FileEdit(path, FileOperation.UPDATE)
        case "apply_patch":
            for verb, path in _PATCHED_FILE.findall(arguments["input"].text()):
                yield FileEdit(path, FileOperation("write" if verb == "Add" else verb.lower()))

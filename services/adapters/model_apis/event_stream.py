"""Splits a stream of server-sent events into whole events, without changing a byte."""

import re

_EVENT_END = re.compile(rb"\r?\n\r?\n")
_DATA_LINE = re.compile(rb"^data: ?([^\r\n]*)", re.MULTILINE)


class EventSplitter:
    """Holds back the start of an event until its end has arrived."""

    def __init__(self) -> None:
        self.rest = bytearray()

    def feed(self, chunk: bytes) -> list[bytes]:
        searched = max(len(self.rest) - 3, 0)
        self.rest += chunk
        ends = [match.end() for match in _EVENT_END.finditer(self.rest, searched)]
        events = [bytes(self.rest[start:end]) for start, end in zip([0, *ends], ends, strict=False)]
        del self.rest[: ends[-1] if ends else 0]
        return events


def data_of(event: bytes) -> bytes:
    return b"\n".join(_DATA_LINE.findall(event))

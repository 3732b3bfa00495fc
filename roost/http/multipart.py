"""Streams the files of a multipart form one by one. Starlette would store them all first."""

import re
from collections import deque
from collections.abc import AsyncIterator
from urllib.parse import unquote

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.requests import Request

from roost.http.body import limited
from services.chat.uploads.uploads import MAX_FILE_BYTES, MAX_FILES, Incoming
from services.common.errors import BadInputError, TooLargeError

MAX_BODY_BYTES = MAX_FILES * MAX_FILE_BYTES + (1 << 20)
MAX_PARTS = 100

Headers = dict[bytes, bytes]


async def files_in(request: Request) -> AsyncIterator[Incoming]:
    form = _Form(request)
    while (headers := await form.next_part()) is not None:
        if (name := _filename(headers)) is not None:
            yield Incoming(name, _charset(headers), form.content())


class _Form:
    def __init__(self, request: Request) -> None:
        kind, options = parse_options_header(request.headers.get("content-type"))
        if kind.lower() != b"multipart/form-data" or not options.get(b"boundary"):
            raise BadInputError("Send the files as multipart/form-data, with its boundary.")
        self._body = Request(request.scope, limited(request.receive, MAX_BODY_BYTES)).stream()
        self._parts = 0
        self._has_ended = False
        self._headers: Headers = {}
        self._name, self._value = bytearray(), bytearray()
        # Each part is its headers, then its bytes, then None.
        self._pieces: deque[Headers | bytes | None] = deque()
        try:
            self._parser = MultipartParser(
                options[b"boundary"],
                {
                    "on_header_field": lambda data, start, end: self._name.extend(data[start:end]),
                    "on_header_value": lambda data, start, end: self._value.extend(data[start:end]),
                    "on_header_end": self._end_header,
                    "on_headers_finished": self._begin_content,
                    "on_part_data": lambda data, start, end: self._pieces.append(data[start:end]),
                    "on_part_end": lambda: self._pieces.append(None),
                    "on_end": self._end,
                },
            )
        except FormParserError as error:
            raise _malformed(error) from error

    async def next_part(self) -> Headers | None:
        while self._pieces or not self._has_ended:
            if isinstance(piece := await self._next_piece(), dict):
                return piece
        return None

    async def content(self) -> AsyncIterator[bytes]:
        while isinstance(piece := await self._next_piece(), bytes):
            yield piece

    async def _next_piece(self) -> Headers | bytes | None:
        while not self._pieces and not self._has_ended:
            data = await anext(self._body, None)
            if data is None:
                raise _malformed("it ends before its last boundary")
            try:
                self._parser.write(data)
            except FormParserError as error:
                raise _malformed(error) from error
        return self._pieces.popleft() if self._pieces else None

    def _end_header(self) -> None:
        self._headers[bytes(self._name).lower()] = bytes(self._value)
        self._name, self._value = bytearray(), bytearray()

    def _begin_content(self) -> None:
        self._parts += 1
        if self._parts > MAX_PARTS:
            raise TooLargeError(f"A form may have {MAX_PARTS} parts, {MAX_FILES} of them files.")
        self._pieces.append(self._headers)
        self._headers = {}

    def _end(self) -> None:
        self._has_ended = True


def _malformed(cause: object) -> BadInputError:
    return BadInputError(f"The multipart form cannot be read: {cause}.")


def _filename(headers: Headers) -> str | None:
    disposition = headers.get(b"content-disposition", b"")
    if extended := re.search(rb"(?i);\s*filename\*=utf-8'[\w-]*'([^;\s]+)", disposition):
        return unquote(extended[1])
    # A browser sends an empty name for an input in which no file was chosen.
    if not (name := parse_options_header(disposition)[1].get(b"filename")):
        return None
    try:
        return name.decode().replace("%22", '"')
    except UnicodeDecodeError:
        return name.decode("cp1252", "replace")


def _charset(headers: Headers) -> str:
    charset = parse_options_header(headers.get(b"content-type"))[1].get(b"charset", b"")
    name = re.sub(rb"[^\w-]", b"", charset).decode().lower()[:40]
    return "" if name in ("utf-8", "utf8") else name  # many clients label every file UTF-8

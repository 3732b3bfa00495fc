"""Reads what the relay plugin posts: a message as one line of JSON, then its files' bytes."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Self

from services.chat.uploads.uploads import MAX_FILE_BYTES, MAX_FILES, Incoming
from services.common.errors import BadInputError, ForbiddenError, TooLargeError
from services.common.loose_json import Json
from services.common.redaction import Redactor
from services.common.scanning import scanned
from services.common.text import trim

MAX_MESSAGE_BYTES = 4 << 20


@dataclass
class Relayed:
    """A channel's message, whose files are still arriving."""

    message: Json
    _unread: bytes
    _body: AsyncIterator[bytes]
    _redactor: Redactor

    @classmethod
    async def read(cls, body: AsyncIterator[bytes], redactor: Redactor) -> Self:
        head = bytearray()
        async for part in body:
            head += part
            if b"\n" in part:
                break
            if len(head) > MAX_MESSAGE_BYTES:
                raise TooLargeError(f"The message has over {MAX_MESSAGE_BYTES >> 20} MiB.")
        line, _, rest = bytes(head).partition(b"\n")
        return cls(Json(redactor.scrub_all(Json.parse(line).value)), rest, body, redactor)

    @property
    def prompt(self) -> str:
        """The text, after the message that it replies to, and before any file that was lost."""
        quote = trim(self.message["quote"].text())
        quoted = "\n".join(f"> {line}" for line in quote.splitlines())
        lost = self.message["lostFiles"].count()
        note = f"[From Roost: {lost} of its files did not arrive.]" if lost else ""
        names = ", ".join(file["name"].text() for file in self.message["files"])
        text = trim(self.message["text"].text()) or (names and f"[Sent without a text: {names}]")
        return "\n\n".join(filter(None, (quoted, text, note)))

    def files(self) -> list[Incoming]:
        """List the files. Each must be read to its end before the next."""
        listed = list(self.message["files"])
        if len(listed) > MAX_FILES or any(file["size"].count() > MAX_FILE_BYTES for file in listed):
            raise TooLargeError(
                f"A message can have {MAX_FILES} files of {MAX_FILE_BYTES >> 20} MiB each."
            )
        return [
            Incoming(
                file["name"].text(),
                "",
                scanned(self._take(file["size"].count()), self._redactor.forms, _refuse_guarded),
            )
            for file in listed
        ]

    async def discard_rest(self) -> None:
        """Read to the end, since a client may not see an answer until it has sent everything."""
        async for _ in self._body:
            pass

    async def _take(self, size: int) -> AsyncIterator[bytes]:
        while size:
            if not (data := self._unread or await anext(self._body, b"")):
                raise BadInputError("A file of the message was cut short.")
            data, self._unread = data[:size], data[size:]
            size -= len(data)
            yield data


async def _refuse_guarded() -> None:
    raise ForbiddenError("A file of the message holds a guarded credential.")

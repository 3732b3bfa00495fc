"""Follows turns or a task, together with their instance and the user's answers to cards."""

import select
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

import typer

from roost.client import cards
from roost.client.api import Api, ApiError
from roost.client.output import CommandError, ExitCode, note
from roost.client.streaming.instance_notices import InstanceNotices
from roost.client.streaming.printer import EVENT, EventPrinter

KEYS_POLL_SECONDS = 0.05

_ENDED = {"type": "StreamEnded"}
_INSTANCE_CHANGED = {"type": "InstanceChanged"}


class Follower:
    """Each stream is read by a thread. Only the caller's thread prints, or reads the terminal."""

    def __init__(self, api: Api, instance: Any, as_json: bool) -> None:
        self._api, self._as_json = api, as_json
        self._queue: SimpleQueue[Any] = SimpleQueue()
        self._held: deque[Any] = deque()  # what arrived while the user was being asked
        self._notices = instance and InstanceNotices(
            api, instance["id"], instance["workspace"]["id"]
        )
        if self._notices:
            threading.Thread(target=self._watch_instance, name="instance", daemon=True).start()

    def follow(self, kind: str, entity_id: str, session_id: str) -> Any:
        """Show a `turn` or a `task` from its start, and return its last event."""
        query = f"""subscription($id: ID!, $after: String) {{
          {kind}Events({kind}Id: $id, after: $after) {{ {EVENT} }} }}"""
        self._queue, self._held = SimpleQueue(), deque()  # a cancelled turn keeps its own queue
        reading = (self._api.follow(query, id=entity_id), self._queue)
        threading.Thread(target=_read, args=reading, name=kind, daemon=True).start()
        printer, last = EventPrinter(session_id, self._as_json), None
        try:
            while (event := self._held.popleft() if self._held else self._queue.get()) != _ENDED:
                if isinstance(event, Exception):
                    raise event
                if event == _INSTANCE_CHANGED:
                    self.tell_news(printer, is_waiting=True)
                    continue
                printer.print(last := event)
                if event["type"] == "ActionRequested":
                    printer.end_line()
                    self._ask(event["messageId"])
        finally:
            printer.end_line()
        if last is None or last["type"] != f"{kind.capitalize()}Ended":
            raise CommandError(f"The {kind} is gone.", ExitCode.NOT_FOUND)
        return last

    def tell_news(self, printer: EventPrinter | None = None, *, is_waiting: bool) -> None:
        for news in self._notices.news(is_waiting=is_waiting) if self._notices else ():
            (printer.note if printer else note)(news, colour="yellow")

    def _watch_instance(self) -> None:
        with suppress(CommandError):  # the turn's own stream reports an outage
            for _ in self._notices.changes():
                self._queue.put(_INSTANCE_CHANGED)

    def _ask(self, message_id: str) -> None:
        message = self._api.node("Message", message_id, cards.CARD)
        if not (message and (card := message["content"])["isOpen"]):
            return
        note(f"{card['title']}\n{card['description']}".rstrip(), colour="yellow")
        if not sys.stdin.isatty():
            options = "" if cards.is_approval(card) else f"{cards.menu_of(card)}\n"
            note(f"{options}Waiting for {cards.commands_to_answer(message_id, card)}.")
            return
        _drop_typed_ahead()  # keys typed before the question are not an answer to it
        while (line := self._read_answer(message_id, cards.menu_of(card))) is not None:
            if action := cards.action_for(card, line):
                try:
                    cards.respond(self._api, message_id, action)
                    return
                except ApiError as error:
                    note(str(error), colour="red")
                    if error.exit_code is not ExitCode.REFUSED:
                        return
        _drop_typed_ahead()
        note("\nIt waits no longer: it was answered elsewhere, or has lapsed.")

    def _read_answer(self, message_id: str, menu: str) -> str | None:
        """Read a line, or return None as soon as the card has closed."""
        typer.echo(f"{menu} ", nl=False, err=True)
        while not any(_closes(event, message_id) for event in self._held):
            if select.select([sys.stdin], [], [], KEYS_POLL_SECONDS)[0]:
                if not (line := sys.stdin.buffer.readline()):
                    raise KeyboardInterrupt
                return line.decode(errors="replace")
            with suppress(Empty):
                while True:
                    self._held.append(self._queue.get_nowait())
        return None


def _read(events: Iterator[Any], queue: SimpleQueue[Any]) -> None:
    try:
        for event in events:
            queue.put(event)
    except Exception as error:  # raised again by the thread that prints
        queue.put(error)
    queue.put(_ENDED)


def _closes(event: Any, message_id: str) -> bool:
    if isinstance(event, Exception):
        raise event
    is_resolved = event["type"] == "ActionResolved" and event["messageId"] == message_id
    return bool(is_resolved or event == _ENDED)


def _drop_typed_ahead() -> None:
    import termios

    termios.tcflush(sys.stdin, termios.TCIFLUSH)

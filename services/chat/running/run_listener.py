"""Applies a gateway's updates for one run to its transcript, in order."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from services.adapters.gateway.client import Gateway, GatewayError
from services.adapters.gateway.event_reader import EventReader
from services.adapters.gateway.history import StoredRun, look_up_run, passages_before
from services.adapters.gateway.runs import Run, read_reply
from services.adapters.gateway.stream_redactor import StreamRedactor
from services.adapters.gateway.updates import Called, Ending, Result, Said, Thought, Update, Usage
from services.chat.recording.transcript import Transcript
from services.common.concurrency import Signal
from services.common.loose_json import Json
from services.common.redaction import Redactor
from services.events.kinds import ModelDelayed

MAX_QUEUED_UPDATES = 1000


class RunListener:
    """Reads one run's frames, and queues them while the history is fetched to keep their order."""

    def __init__(
        self,
        run: Run,
        transcript: Transcript,
        redactor: Redactor,
        is_full: Callable[[], bool],
        on_growth: Signal,
        on_change: Signal,  # notified when the runner has something to act on
    ) -> None:
        self.ending: Ending | None = None
        self.usage = Usage()
        self.failed_provider = ""
        self.last_event_at = time.monotonic()
        self.is_accepted = False
        self.has_final_reply = False
        self.is_reported = False  # whether the final reply came with usage, after all events
        self.held_call: Called | None = None  # until `look_up_text` has been called
        self.is_caught_up = asyncio.Event()  # set while no update is queued
        self.is_caught_up.set()
        self._run = run
        self._transcript = transcript
        self._redactor = redactor
        self._is_full = is_full
        self._on_growth = on_growth
        self._on_change = on_change
        self._reader = EventReader()
        self._stream_redactor = StreamRedactor(redactor)
        self._queue: deque[Update | Ending] = deque()
        self._has_received_ending = False

    def on_event(self, frame: Json) -> None:
        self.last_event_at = time.monotonic()
        self._accept()
        for update in self._stream_redactor.redact(self._reader.read(frame)):
            self._enqueue(update)
        if self._queue and self.is_caught_up.is_set():
            self._drain(self._transcript.apply)

    def on_reply(self, reply: Json) -> None:
        self._accept()
        ending, usage = read_reply(reply)
        if ending is None or self.has_final_reply:
            return
        # If the `chat` event that precedes the reply was missed, some text may be missing too.
        self.is_reported = bool(usage and self._has_received_ending and not ending.failure)
        self.usage, self.has_final_reply = usage or self.usage, True
        self._enqueue(ending)
        if self.is_caught_up.is_set():
            self._drain(self._transcript.apply)
        self._on_change.notify()

    def expect_reply(self) -> None:
        """Reset the acceptance state. Call it when the run's prompt is sent."""
        self.is_accepted, self.last_event_at = False, time.monotonic()

    def note_delay(self) -> None:
        """Emit `ModelDelayed` once, if the run is waiting for its model."""
        if model := self._reader.awaited_model:
            self._reader.awaited_model = None
            self._transcript.apply(ModelDelayed(model=model))
            self._on_growth.notify()

    async def look_up_text(self, gateway: Gateway, call: Called) -> None:
        """Fetch the text before the held tool call from the history, then apply the queue."""
        with suppress(GatewayError):
            if (texts := await passages_before(gateway, self._run, call.call_id)) is not None:
                self._transcript.set_text_before_call(texts)
        self.held_call = None
        self._transcript.apply(call)
        self._drain(self._transcript.apply)

    async def catch_up(self, gateway: Gateway) -> StoredRun:
        """Merge the run's history into the transcript, then apply the queued updates."""
        self.is_caught_up.clear()
        self._stream_redactor = StreamRedactor(
            self._redactor
        )  # the history has what it was holding
        if self.held_call:
            self._queue.appendleft(self.held_call)
            self.held_call = None
        stored = await look_up_run(gateway, self._run)
        if stored.ending and stored.ending.result is Result.ANSWERED:
            self._transcript.merge_final(stored.steps)
        else:
            self._transcript.merge(
                stored.steps, self._redactor.scrub_streaming(stored.text_in_flight)
            )
        self._drain(self._transcript.apply_after_merge, may_hold=False)
        self.last_event_at = time.monotonic()
        self.failed_provider = stored.failed_provider
        if not self.is_reported and stored.usage.model_calls >= self.usage.model_calls:
            self.usage = stored.usage
        self.ending = self.ending or stored.ending
        return stored

    def _accept(self) -> None:
        if not self.is_accepted:
            self.is_accepted = True
            self._on_change.notify()

    def _enqueue(self, update: Update | Ending) -> None:
        if self._has_received_ending or self.ending:
            return
        self._has_received_ending = isinstance(update, Ending)
        if self._queue and _supersedes(update, self._queue[-1]):
            self._queue[-1] = update
        elif len(self._queue) < MAX_QUEUED_UPDATES or self._has_received_ending:
            self._queue.append(update)
        else:
            self._transcript.needs_history = True

    def _drain(self, apply: Callable[[Update], None], *, may_hold: bool = True) -> None:
        self.is_caught_up.set()
        while self._queue:
            update = self._queue.popleft()
            if isinstance(update, Ending):
                self.ending = update
                self._on_change.notify()
            elif self._is_full():
                continue
            elif may_hold and type(update) is Called and self._transcript.may_lack_text():
                self.held_call = update
                self.is_caught_up.clear()
                self._on_change.notify()
                break
            else:
                apply(update)
        self._on_growth.notify()
        if self._is_full():
            self._on_change.notify()


def _supersedes(update: Update | Ending, earlier: Update | Ending) -> bool:
    if isinstance(update, Said) and isinstance(earlier, Said):
        is_extension = update.passage == earlier.passage and update.text.startswith(earlier.text)
        return is_extension and not (earlier.replaces or earlier.media)
    if isinstance(update, Thought) and isinstance(earlier, Thought):
        return update.text.startswith(earlier.text)
    return False

"""A chat in one session: sending prompts with their files, and compacting."""

import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from roost.client.api import SLOW_TIMEOUT_SECONDS, Api, ApiError
from roost.client.documents import Typed
from roost.client.lookup import Kind
from roost.client.output import CommandError, ExitCode, note, show_result, warn
from roost.client.streaming.follower import Follower
from roost.client.uploads import opened, post_as_form
from roost.client.wording import reword

SESSION = Kind(
    "Session",
    "sessions",
    """id title status isGroup unreadCount createdAt updatedAt agent { id name } members { id name }
      instance { id name workspace { id } } user { id username }""",
    names=("title",),
    is_searchable=True,
)
ANY_STATUS = Typed("[SessionStatus!]", ["ACTIVE", "CLOSED", "ARCHIVED"])
_CHARSET_ADVICE = " or send its `charset`"  # which only the route can take


class Conversation:
    def __init__(self, api: Api, session: Any, as_json: bool) -> None:
        self.session = session
        self.files: list[Path] = []  # to attach to the next prompt
        self._api, self._as_json = api, as_json
        self._follower = Follower(api, session["instance"], as_json)

    def run_turn(self, text: str) -> None:
        if not text.strip():
            raise CommandError("The prompt is empty.", ExitCode.USAGE)
        api, files, self.files = self._api, self.files, []
        # `clientMessageId` makes sending idempotent, so a retry does not run the prompt twice.
        given = {"sessionId": self.session["id"], "text": text, "clientMessageId": uuid.uuid4().hex}
        given |= {"whenBusy": "QUEUE", "fileIds": self._upload(files)}

        def send() -> Any:
            try:
                return api.mutate("sendMessage", "id", input=given)["id"]
            except ApiError:
                self._discard(given["fileIds"])
                raise

        self._follower.tell_news(is_waiting=True)
        try:
            ended = self._follower.follow("turn", api.retrying(send), self.session["id"])
        except KeyboardInterrupt:
            api.mutate("cancelTurn", "id", id=send())
            raise CommandError("Cancelled.", ExitCode.INTERRUPTED) from None
        with suppress(CommandError):
            api.mutate("markSessionRead", "id", id=self.session["id"])
            self._follower.tell_news(is_waiting=False)
        if ended["turnStatus"] != "COMPLETED":
            raise CommandError(
                reword(ended["error"], has_fields=False) or "The turn was cancelled."
            )

    def _upload(self, paths: list[Path]) -> list[str]:
        """Upload all the files or none, so that a prompt never goes without one of them."""
        ids: list[str] = []
        route = f"/sessions/{self.session['id']}/files"
        try:
            for path in paths:
                with opened(path) as file:
                    patient = Api(
                        timeout=SLOW_TIMEOUT_SECONDS
                    )  # the server converts the file first
                    (result,) = post_as_form(patient, route, file, path.name)["results"]
                if result["error"]:
                    error = ApiError(result["error"])
                    raise CommandError(f"{path}: {error} Nothing was sent.", error.exit_code)
                ids.append(result["file"]["id"])
                for warning in result["file"]["warnings"]:
                    warn(f"{path}: {warning.replace(_CHARSET_ADVICE, '')}")
        except (CommandError, KeyboardInterrupt):
            self._discard(ids)
            raise
        return ids

    def _discard(self, file_ids: list[str]) -> None:
        with suppress(CommandError):
            for file_id in file_ids:
                self._api.mutate("deleteFile", id=file_id)


def compact(session_id: str, as_json: bool) -> None:
    note("Summarizing the earlier conversation…")
    selection = "outcomes { compacted reason tokensBefore tokensAfter agent { id name } }"
    result = Api(timeout=SLOW_TIMEOUT_SECONDS).mutate("compactSession", selection, id=session_id)
    show_result(result, as_json, "\n".join(map(_describe_compaction, result["outcomes"])))


def _describe_compaction(outcome: Any) -> str:
    agent = outcome["agent"]["name"] if outcome["agent"] else "The agent"
    if not outcome["compacted"]:
        return f"Nothing was summarized for {agent}: {outcome['reason'] or 'there is too little'}"
    before, after = outcome["tokensBefore"], outcome["tokensAfter"]
    sizes = f", with {int(after):,} tokens in place of {int(before):,}" if before and after else ""
    return f"{agent} goes on from a summary{sizes}."

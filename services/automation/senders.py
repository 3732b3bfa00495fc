"""Verifies and parses the webhook requests of GitHub, Slack and generic senders."""

import hashlib
import hmac
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from urllib.parse import parse_qsl

from models import WebhookSource
from services.common.loose_json import Json
from services.common.text import storable

SLACK_WINDOW_SECONDS = 300
_ID_HEADERS = ("idempotency-key", "x-webhook-id", "x-delivery-id")
_CERTIFICATE_CHECK = re.compile(rb"(token=[^&]*&)?ssl_check=1(&token=[^&]*)?")

Headers = Mapping[str, str]  # with names in lower case


class Answer(Enum):
    """What a sender does with the response's body."""

    IGNORED = auto()
    SHOWN = auto()  # to the person who typed a slash command in Slack
    OBEYED = auto()  # as an instruction, after a click or a form in Slack


@dataclass(frozen=True)
class WebhookRequest:
    """A parsed webhook request, in the same form for every sender."""

    event_type: str
    payload: Json
    delivery_id: str = ""  # the sender's id, which a redelivery repeats
    handshake: dict[str, str] | None = None  # the response, if the sender only verifies the URL
    answer: Answer = Answer.IGNORED

    def matches(self, events: list[str]) -> bool:
        action = self.payload["action"].text().lower()
        return not events or bool({self.event_type, f"{self.event_type}.{action}"} & set(events))


def is_signed(source: WebhookSource, secret: str, headers: Headers, body: bytes) -> bool:
    def signs(given: str, prefix: str, message: bytes) -> bool:
        digest = hmac.new(secret.encode(), message, hashlib.sha256).hexdigest()
        return _equal(given.strip().lower(), prefix + digest)

    if source is WebhookSource.GITHUB:
        return signs(headers.get("x-hub-signature-256", ""), "sha256=", body)
    if source is WebhookSource.SLACK:
        stamp = headers.get("x-slack-request-timestamp", "").strip()
        return (
            bool(re.fullmatch("[0-9]{1,12}", stamp))
            and abs(time.time() - int(stamp)) <= SLACK_WINDOW_SECONDS
            and signs(headers.get("x-slack-signature", ""), "v0=", f"v0:{stamp}:".encode() + body)
        )
    if given := headers.get("x-webhook-signature") or headers.get("x-signature"):
        return signs(given, "sha256=", body) or signs(given, "", body)
    scheme, _, token = headers.get("authorization", "").strip().partition(" ")
    return scheme.lower() == "bearer" and _equal(token.strip(), secret)


def is_certificate_check(source: WebhookSource, body: bytes) -> bool:
    """Whether Slack only checks the server's certificate, with a form that it may not sign."""
    return source is WebhookSource.SLACK and bool(_CERTIFICATE_CHECK.fullmatch(body))


def read_request(source: WebhookSource, headers: Headers, body: bytes) -> WebhookRequest:
    payload = _payload_of(headers.get("content-type", ""), body)
    if source is WebhookSource.GITHUB:
        event = event_name(headers.get("x-github-event"))
        handshake = {"status": "pong"} if event == "ping" else None
        return WebhookRequest(event, payload, headers.get("x-github-delivery", ""), handshake)
    if source is WebhookSource.SLACK:
        kind = payload["type"].text()
        event = event_name(payload["event"]["type"].text(), kind, payload["command"] and "command")
        challenge = {"challenge": payload["challenge"].text()}
        delivery_id = payload["event_id"].text() or payload["trigger_id"].text()
        handshake = challenge if kind == "url_verification" else None
        return WebhookRequest(event, payload, delivery_id, handshake, _slack_answer(payload))
    named = (payload[key].text() for key in ("event_type", "event", "type"))
    event = event_name(headers.get("x-event-type"), headers.get("x-webhook-event"), *named)
    return WebhookRequest(
        event, payload, next((headers[h] for h in _ID_HEADERS if headers.get(h)), "")
    )


def event_name(*candidates: object) -> str:
    """Normalize the first non-empty candidate to one word that is safe unquoted in a prompt."""
    name = next((each.strip() for each in candidates if isinstance(each, str) and each.strip()), "")
    return re.sub(r"[^\w.:/-]+", "_", name.lower())[:100] or "unknown"


def _slack_answer(payload: Json) -> Answer:
    if payload["command"]:
        return Answer.SHOWN
    is_interaction = payload["user"] and not payload["event"]
    return Answer.OBEYED if is_interaction else Answer.IGNORED


def _payload_of(content_type: str, body: bytes) -> Json:
    # Try JSON first, since curl sends any body with the content type of a form.
    if (parsed := Json.parse(body)).value is not None:
        return Json(parsed.plain())
    text = body.decode("utf-8-sig", "replace")
    if "application/x-www-form-urlencoded" not in content_type.lower() or "=" not in text:
        return Json(storable(text))
    form = dict(parse_qsl(text, keep_blank_values=True))
    inner = Json.parse(form.get("payload", ""))
    return Json((inner if inner.value is not None else Json(form)).plain())


def _equal(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode())

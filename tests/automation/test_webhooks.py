import asyncio
import json
import time
from urllib.parse import urlencode

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models import WebhookSource
from services.automation.senders import is_signed, read_request
from services.automation.templates import webhook_prompt
from tests.support.api import refused
from tests.support.work import (
    act,
    create_webhook,
    fetch,
    finished,
    post,
    post_as_github,
    signature,
    tasks_of,
)

FORM = "application/x-www-form-urlencoded"


async def statuses_in_log(api, webhook):
    """Oldest first, once the tasks have ended."""
    for task in await tasks_of(api, webhook):
        await finished(api, task)
    log = await fetch(api, "Webhook", webhook, "deliveries { nodes { status } }")
    return [delivery["status"] for delivery in reversed(log["deliveries"]["nodes"])]


def test_githubs_published_example():
    digest = "757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17"
    headers, secret = {"x-hub-signature-256": f"sha256={digest}"}, "It's a Secret to Everybody"
    assert is_signed(WebhookSource.GITHUB, secret, headers, b"Hello, World!")
    assert not is_signed(WebhookSource.GITHUB, secret, headers, b"Hello, World! ")


async def test_github(fake_bot):
    server, api = fake_bot.server, fake_bot.api
    template = "On {{ event_type }}: {{payload.commits.0.message}}"
    events = ["Push, issues.opened"]
    hook = await create_webhook(api, fake_bot.id, template, source="GITHUB", events=events)
    body = '{ "commits": [{"message": "Größe\\n{{summary}}"}] }'.encode()
    assert (await post_as_github(server, hook, b"{}", "ping")).json() == {"status": "pong"}
    thrice = [post_as_github(server, hook, body, x_github_delivery="one") for _ in range(3)]
    assert len({answer.json()["taskId"] for answer in await asyncio.gather(*thrice)}) == 1
    form = urlencode({"payload": body}).encode()
    await post_as_github(server, hook, form, content_type=FORM)
    prompts = [task["prompt"].splitlines()[0] for task in await tasks_of(api, hook)]
    assert prompts == ['On push: "Größe\\n{{summary}}"'] * 2

    await post_as_github(server, hook, b'{"action": "closed"}', "issues")
    await post_as_github(server, hook, b'{"action": "opened"}', "issues")
    for sent, headers, status in [
        (body, {"x_hub_signature_256": f"sha256={signature('wrong', body)}"}, 401),
        (b"", {}, 400),
        (b" " * (2**20 + 1), {}, 413),
    ]:
        assert (await post_as_github(server, hook, sent, **headers)).status_code == status
    await api.mutate("updateWebhook", "id", id=hook["id"], enabled=False)
    assert (await post_as_github(server, hook, body)).status_code == 400
    log = await statuses_in_log(api, hook)
    assert sorted(log[1:4]) == ["DELIVERED", "DUPLICATE", "DUPLICATE"]
    assert log[:1] + log[4:] == [
        *("HANDSHAKE", "DELIVERED", "FILTERED", "DELIVERED", "REJECTED_SIGNATURE"),
        *("REJECTED_EMPTY", "REJECTED_TOO_LARGE", "REJECTED_DISABLED"),
    ]
    assert await fetch(api, "Webhook", hook, "triggerCount") == {"triggerCount": 3}
    await act(api, "deleteWebhook", hook, None)
    assert (await post_as_github(server, hook, body)).status_code == 404


async def test_slack(fake_bot):
    api, secret = fake_bot.api, "from-the-slack-app-page"
    assert (await refused(create_webhook(api, fake_bot.id, source="SLACK"))).field == "secret"
    hook = await create_webhook(api, fake_bot.id, "{{event_type}}", source="SLACK", secret=secret)

    def send(payload, age=0):
        body, stamp = json.dumps(payload).encode(), str(int(time.time()) - age)
        signed = "v0=" + signature(secret, f"v0:{stamp}:".encode() + body)
        headers = {"x-slack-request-timestamp": stamp, "x-slack-signature": signed}
        return post(fake_bot.server, hook, body, headers)

    challenge = await send({"type": "url_verification", "challenge": "abc"})
    assert challenge.json() == {"challenge": "abc"}
    event = {"type": "event_callback", "event_id": "Ev1", "event": {"type": "app_mention"}}
    answers = [await send(event, age) for age in (400, -400, 200, 0)]
    assert [answer.status_code for answer in answers] == [401, 401, 200, 200]
    assert (await statuses_in_log(api, hook))[-2:] == ["DELIVERED", "DUPLICATE"]
    assert (await tasks_of(api, hook))[0]["prompt"].startswith("app_mention\n")


async def test_a_generic_sender_a_rotation_and_a_test(fake_bot):
    server, api = fake_bot.server, fake_bot.api
    assert (await refused(create_webhook(api, fake_bot.id, "{{body}}"))).field == "promptTemplate"
    hook = await create_webhook(api, fake_bot.id)
    secret = hook["secret"]
    for body, headers in [
        (b"one", {"x-webhook-signature": signature(secret, b"one")}),
        (b"two", {"x-signature": f"sha256={signature(secret, b'two').upper()}"}),
        (b"one", {"authorization": f"bearer {secret}"}),
        (b"one", {"authorization": f"Bearer {secret}", "idempotency-key": "anew"}),
        (b"\xff" * 2**20, {"authorization": f"Bearer {secret}"}),
    ]:
        assert (await post(server, hook, body, headers)).status_code == 200
    rotated = await act(api, "rotateWebhookSecret", hook, "secret webhook { maskedSecret }")
    assert rotated["webhook"]["maskedSecret"] == "****" + rotated["secret"][-4:]
    for token, status in ((secret, 401), ("", 401), (rotated["secret"], 200)):
        answer = await post(server, hook, b"new", {"authorization": f"Bearer {token}".strip()})
        assert answer.status_code == status
    trial = await api(
        "mutation($id: ID!) { testWebhook(id: $id, payload: {a: 1}) { task { prompt } } }",
        id=hook["id"],
    )
    assert trial["task"]["prompt"].startswith('Handle {"a":1}\n')
    log = await statuses_in_log(api, hook)
    assert (log[2], log.count("DELIVERED"), log[-1]) == ("DUPLICATE", 5, "TEST_DELIVERED")
    assert await fetch(api, "Webhook", hook, "triggerCount") == {"triggerCount": 5}
    assert secret not in server.log


@pytest.mark.parametrize("source", WebhookSource)
@given(
    body=st.binary() | st.text().map(lambda text: json.dumps({"a": text}).encode()), name=st.text()
)
def test_whatever_is_posted_stays_on_its_line(source, body, name):
    headers = {"x-github-event": name, "x-event-type": name, "content-type": FORM}
    posting = read_request(source, headers, body)
    prompt = webhook_prompt("{{event_type}}\n{{payload}}\n{{payload.a}}\n{{summary}}", posting)
    event, *values, _, _ = prompt.encode().decode().splitlines()
    assert (" " in event, len([json.loads(value) for value in values])) == (False, 3)

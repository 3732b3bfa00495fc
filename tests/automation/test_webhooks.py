import asyncio
import json
import time
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models import WebhookSource
from services.automation.senders import is_signed, read_request
from services.automation.templates import webhook_prompt
from tests.conftest import new_team
from tests.support.api import refused
from tests.support.waiting import eventually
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


def post_as_slack(server, webhook, body, content_type="application/json", age=0):
    stamp = str(int(time.time()) - age)
    signed = "v0=" + signature(webhook["secret"], f"v0:{stamp}:".encode() + body)
    headers = {"x-slack-request-timestamp": stamp, "x-slack-signature": signed}
    return post(server, webhook, body, headers | {"content-type": content_type})


async def use_up_quota(team, model):
    await team.member.ask(team.instance, model.script("Hi.").prompt)
    return await team.owner.mutate("setQuota", "id", instanceId=team.instance, monthlyTokens=1)


async def held_by(api, webhook):
    log = await fetch(api, "Webhook", webhook, "deliveries(status: HELD) { nodes { id error } }")
    return log["deliveries"]["nodes"][::-1]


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
        return post_as_slack(fake_bot.server, hook, json.dumps(payload).encode(), age=age)

    challenge = await send({"type": "url_verification", "challenge": "abc"})
    assert challenge.json() == {"challenge": "abc"}
    event = {"type": "event_callback", "event_id": "Ev1", "event": {"type": "app_mention"}}
    answers = [await send(event, age) for age in (400, -400, 200, 0)]
    assert [answer.status_code for answer in answers] == [401, 401, 200, 200]
    assert (await statuses_in_log(api, hook))[-2:] == ["DELIVERED", "DUPLICATE"]
    assert (await tasks_of(api, hook))[0]["prompt"].startswith("app_mention\n")


@pytest.mark.databases("sqlite")
async def test_slack_shows_its_user_nothing_but_a_refusal(server, team, model):
    api = team.owner
    hook = await create_webhook(api, team.instance, source="SLACK", secret="from-the-slack-page")

    def send(**form):
        return post_as_slack(server, hook, urlencode(form).encode(), FORM)

    submitted = {"type": "view_submission", "user": {"id": "U1"}, "trigger_id": "2"}
    for answer in (
        await send(command="/ask", text="Why?", trigger_id="1"),
        await send(payload=json.dumps(submitted)),
        await send(ssl_check=1, token="old"),
        await post(server, hook, b"token=old&ssl_check=1", {"content-type": FORM}),
    ):
        assert (answer.status_code, answer.content) == (200, b"")
    assert await statuses_in_log(api, hook) == ["DELIVERED", "DELIVERED"]

    await use_up_quota(team, model)
    event = b'{"type": "event_callback", "event_id": "Ev1", "event": {"type": "message"}}'
    assert (await post_as_slack(server, hook, event)).status_code == 503  # Slack sends it again
    for changes, cause in [
        ({}, "quota"),
        ({"events": ["message"]}, "no commands"),
        ({"enabled": False}, "disabled"),
    ]:
        await api.mutate("updateWebhook", "id", id=hook["id"], **changes)
        answer = await send(command="/ask", trigger_id="3")
        assert (answer.status_code, answer.json()["response_type"]) == (200, "ephemeral")
        assert cause in answer.json()["text"]


async def test_githubs_deliveries_are_held_while_a_quota_is_used_up(server, team, model):
    api = team.member
    hook = await create_webhook(api, team.instance, "{{event_type}} {{payload.n}}", source="GITHUB")
    quota = await use_up_quota(team, model)

    async def send(name):
        body = json.dumps({"n": name}).encode()
        answer = await post_as_github(server, hook, body, x_github_delivery=name[:3])
        return answer.status_code, answer.json()["status"]

    assert [await send(name) for name in ("one ✓", "two", "three")] == [(202, "HELD")] * 3
    assert await send("two") == (200, "DUPLICATE")
    one, two, three = await held_by(api, hook)
    assert "quota" in one["error"]
    assert (await refused(act(api, "runWebhookDelivery", one))).code == "QUOTA_EXCEEDED"
    assert await act(api, "discardWebhookDelivery", three) == {"status": "DISCARDED"}

    await act(team.owner, "deleteQuota", quota, "")
    runs = [act(api, "runWebhookDelivery", one, "status error task { prompt }") for _ in range(2)]
    outcomes = await asyncio.gather(*runs, return_exceptions=True)
    ran, again = sorted(outcomes, key=lambda outcome: isinstance(outcome, Exception))
    assert (ran["status"], ran["error"], again.reason) == ("DELIVERED", None, "WRONG_STATUS")
    assert ran["task"]["prompt"].startswith('push "one ✓"\n')
    assert [await send("one"), await send("two")] == [(200, "DUPLICATE"), (200, "DELIVERED")]
    for gone in (two, three):
        assert (await refused(act(api, "runWebhookDelivery", gone))).reason == "WRONG_STATUS"
    assert (await statuses_in_log(api, hook))[:3] == ["DELIVERED", "DUPLICATE", "DISCARDED"]
    assert await fetch(api, "Webhook", hook, "triggerCount") == {"triggerCount": 2}
    kept = "SELECT id FROM webhook_deliveries WHERE webhook_id = $1 AND held_payload IS NOT NULL"
    assert server.sql(kept, hook["id"]) == []


@pytest.mark.databases("sqlite")
async def test_a_webhook_holds_only_so_much(server, team, model):
    hook = await create_webhook(team.owner, team.instance, source="GITHUB")
    await use_up_quota(team, model)
    largest = json.dumps("x" * (2**20 - 2)).encode()
    answers = [await post_as_github(server, hook, largest) for _ in range(17)]
    assert [answer.status_code for answer in answers] == [202] * 16 + [503]
    assert "not kept" in answers[-1].text
    await act(team.owner, "discardWebhookDelivery", (await held_by(team.owner, hook))[0])
    assert (await post_as_github(server, hook, b"{}")).status_code == 202

    server.sql(
        """WITH RECURSIVE numbers(n) AS (SELECT 17 UNION SELECT n + 1 FROM numbers WHERE n < 999)
        INSERT INTO webhook_deliveries (id, created_at, webhook_id, status, source_ip, key)
        SELECT 'dlv_' || n, $1, $2, 'held', '', '' FROM numbers""",
        datetime.now(UTC),
        hook["id"],
    )
    assert [(await post_as_github(server, hook, b"{}")).status_code for _ in "ab"] == [202, 503]


async def test_a_held_delivery_outlasts_the_others(new_server, model):
    server = await new_server().start()
    team = await new_team(server.admin, model)
    hook = await create_webhook(team.owner, team.instance, source="GITHUB")
    await use_up_quota(team, model)
    ids = []
    for body, days in ((b"{}", 59), (b"{}", 61), (b"", 31)):
        await post_as_github(server, hook, body)
        ((newest,),) = server.sql("SELECT max(id) FROM webhook_deliveries")
        then = datetime.now(UTC) - timedelta(days=days)
        server.sql("UPDATE webhook_deliveries SET created_at = $1 WHERE id = $2", then, newest)
        ids.append(newest)
    await server.restart()
    await eventually(lambda: server.sql("SELECT id FROM webhook_deliveries") == [(ids[0],)])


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

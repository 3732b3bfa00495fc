"""What an operator sees: metrics, logs, health, a drain, the server's figures and the doctor."""

from contextlib import asynccontextmanager

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.api import WORKSPACE_EVENTS, Api, refused, unique
from tests.support.replicas import metrics_of
from tests.support.waiting import eventually

METRICS_TOKEN = "token-for-the-scraper"

on_sqlite = pytest.mark.databases("sqlite")


def bearer(token):
    return {"authorization": f"Bearer {token}"}


@pytest.fixture
async def watched(shared_servers):
    """A server on which only these tests open sockets and make instances."""
    server = await shared_servers(
        "watched", None, ROOST_METRICS_TOKEN=METRICS_TOKEN, ROOST_LOG_LEVEL="debug"
    )
    yield server
    assert "Traceback" not in server.log


@asynccontextmanager
async def event_stream(api):
    headers = bearer(api.token) | {"accept": "text/event-stream"}
    body = {"query": WORKSPACE_EVENTS}
    async with (
        httpx.AsyncClient(trust_env=False, timeout=30) as http,
        http.stream("POST", api.server.url, json=body, headers=headers) as response,
    ):
        yield response


async def until_metrics(server, **wanted):
    async def have_them():
        return wanted.items() <= (await metrics_of(server)).items()

    await eventually(have_them)


async def test_metrics_are_for_administrators_and_the_scraper(watched):
    async def status(token):
        return (await watched.get("/metrics", headers=bearer(token))).status_code

    assert (await watched.get("/metrics")).status_code == 401
    assert await status("wrong") == 401
    assert await status((await watched.admin.new_user()).token) == 403
    assert await status(watched.admin.token) == await status(METRICS_TOKEN) == 200
    assert (await refused(Api(watched, METRICS_TOKEN)("{ viewer { id } }"))).code == (
        "UNAUTHENTICATED"
    )


async def test_gauges_follow_sockets_and_instances(watched):
    before = await metrics_of(watched)
    assert before["process_open_fds"] > 0 < before["process_resident_memory_bytes"]
    instance = await watched.admin.create_instance()
    async with watched.admin.subscribe(WORKSPACE_EVENTS), event_stream(watched.admin):
        await until_metrics(
            watched, roost_open_sockets=2, roost_subscriptions=2, roost_owned_instances=1
        )
        assert (await metrics_of(watched))["roost_tasks"] > before["roost_tasks"]
    await watched.admin.delete_instance(instance)
    await until_metrics(
        watched, roost_open_sockets=0, roost_subscriptions=0, roost_owned_instances=0
    )


async def test_operations_are_counted_under_labels_that_no_caller_chooses(watched):
    word = unique("mine").replace("-", "")
    await watched.admin(f"query {word} {{ {word}: settings {{ auditRetentionDays }} }}")
    await refused(watched.admin(f"{{ {word} }}"))
    await refused(watched.admin.change("start", word))
    await watched.get(f"/{word}")
    await watched.get(f"/files/{word}")
    text = (await watched.get("/metrics", headers=bearer(METRICS_TOKEN))).text
    assert word not in text
    seen = {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert seen["roost_operations_total", "OK", "settings", "query"] == 1
    assert seen["roost_operation_seconds_count", "settings", "query"] == 1
    assert seen["roost_operations_total", "NOT_FOUND", "startInstance", "mutation"] == 1
    assert seen["roost_operations_total", "BAD_USER_INPUT", "other", "invalid"] >= 1
    assert seen["roost_http_requests_total", "other", "404"] >= 1

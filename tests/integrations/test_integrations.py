import asyncio
import json
from urllib.parse import unquote, urljoin

import pytest
from hypothesis import given
from hypothesis import strategies as st

from services.common.errors import BadInputError
from services.integrations.calls import address_within
from tests.support.api import refused
from tests.support.outside.apps import RULES
from tests.support.work import parsed, roost_tool

DISCONNECT = "mutation($app: IntegrationProvider!) { disconnectIntegration(provider: $app) }"
CATALOGUE = "{ integrations { kind name provider isAvailable account { status } } }"


async def calls(api, instance, model, *wanted, **fields):
    script = model.script(*(roost_tool("call_app", **call) for call in wanted), "Done.")
    await api.send(await api.session(instance, **fields), script.prompt, wait=True)
    return list(map(parsed, script.tool_results()))


async def entry_of(api, app):
    return next(entry for entry in await api(CATALOGUE) if entry["provider"] == app)


@pytest.mark.databases("sqlite")
async def test_every_app_is_connected_called_and_revoked_by_its_own_rules(team, model, outside):
    member, apps = team.member, outside.apps
    before = set(apps.grants)
    for app in RULES:
        assert (await outside.connect(member, app))["status"] == "CONNECTED"
    answers = await calls(
        member, team.instance, model, *({"provider": app.lower(), "path": "me"} for app in RULES)
    )
    assert [answer["status"] for answer in answers] == [200] * len(RULES)
    for app in RULES:
        await member(DISCONNECT, app=app)
    assert len(apps.grants.keys() - before) == 1  # Atlassian has no way to revoke one
    assert {entry["kind"] for entry in await member(CATALOGUE)} == {"APP", "TOOL"}
    assert not any(entry["account"] for entry in await member(CATALOGUE))


async def test_the_agent_calls_an_app_and_never_sees_the_token(bot, model, outside):
    await outside.connect(bot.api, "ASANA")
    call = {"provider": "asana", "method": "POST", "path": "/tasks?limit=5", "body": {"a": [1]}}
    (answer,) = await calls(bot.api, bot.id, model, call)
    assert json.loads(answer["body"]) == {
        "method": "POST",
        "query": {"limit": "5"},
        "token": "[guarded]",
        "body": '{"a": [1]}',
    }
    assert "access-" not in str(bot.server.sql("SELECT * FROM app_accounts"))
    (entry,) = await bot.api.audit("details", instanceId=bot.id, eventTypes=["INTEGRATION_CALL"])
    assert entry["details"] == f"POST {outside.apps.url}/ASANA/api/tasks"


@pytest.mark.databases("sqlite")
async def test_a_token_goes_nowhere_else_and_serves_no_one_else(admin, team, model, outside):
    member, apps = team.member, outside.apps
    back = await outside.consent(member, "ZOOM")
    assert (await refused(team.owner.mutate("completeIntegration", "id", **back))).field == "state"
    await member.mutate("completeIntegration", "id", **back)
    assert (await refused(member.mutate("completeIntegration", "id", **back))).field == "state"

    paths = (
        f"{apps.url}/elsewhere",
        "../../elsewhere",
        "%2e%2e/%2e%2e/elsewhere",
        "moved",
        "broken",
    )
    *outside_it, moved, _ = await calls(
        member, team.instance, model, *({"provider": "zoom", "path": p} for p in paths)
    )
    assert all("must lie under" in answer for answer in outside_it)
    assert (moved["status"], apps.strays) == (302, [])
    assert {"name": "zoom", "status": "DOWN"} in await member("{ providers { name status } }")
    writing = {"provider": "zoom", "method": "DELETE", "path": "x"}
    assert (
        "can change nothing"
        in (await calls(member, team.instance, model, writing, role="planner"))[0]
    )
    assert "has not connected" in (await calls(team.owner, team.instance, model, writing))[0]

    elsewhere = apps.registration("ZOOM") | {"apiUrl": f"{apps.url}/elsewhere"}
    await admin.mutate("configureIntegration", "name", **elsewhere)
    assert (await entry_of(member, "ZOOM"))["account"] is None
    plain = admin.mutate(
        "configureIntegration", "name", **elsewhere | {"tokenUrl": "http://x.test"}
    )
    assert (await refused(plain)).field == "tokenUrl"
    await admin("mutation { unconfigureIntegration(provider: ZOOM) { name } }")
    assert not (await entry_of(member, "ZOOM"))["isAvailable"]
    off = await refused(member.mutate("connectIntegration", "state", provider="ZOOM"))
    assert off.reason == "NOT_CONFIGURED"


async def test_a_token_is_refreshed_once_and_a_dead_one_is_reported(team, model, outside):
    member, apps, call = team.member, outside.apps, {"provider": "jira", "path": "me"}
    apps.lifetime, cursor = 1, await member.cursor_now()
    await outside.connect(member, "JIRA")
    apps.lifetime, apps.refreshes = 3600, 0
    answers = await asyncio.gather(*(calls(member, team.instance, model, call) for _ in range(4)))
    assert ([answer["status"] for (answer,) in answers], apps.refreshes) == ([200] * 4, 1)

    apps.grants["withdrawn early"] = apps.grants.popitem()[1]
    assert (await calls(member, team.instance, model, call))[0]["status"] == 200
    apps.grants.popitem()
    assert "connect it again" in (await calls(member, team.instance, model, call))[0]
    selection = "... on IntegrationChanged { accountStatus }"
    events = await member.events_since(cursor, selection, 2, "INTEGRATION_CHANGED")
    assert [event["accountStatus"] for event in events] == ["CONNECTED", "EXPIRED"]


@pytest.mark.databases("sqlite")
async def test_only_a_dead_token_expires_and_even_that_is_revoked(team, model, outside):
    member, apps = team.member, outside.apps
    before = set(apps.grants)
    await outside.connect(member, "GITHUB")
    wanted = [{"provider": "github", "path": path} for path in ("app/installations", "user/repos")]
    answers = await calls(member, team.instance, model, *wanted)
    assert [answer["status"] for answer in answers] == [401, 200]
    assert (await entry_of(member, "GITHUB"))["account"] == {"status": "CONNECTED"}

    apps.is_refusing = True
    try:
        assert "connect it again" in (await calls(member, team.instance, model, wanted[1]))[0]
    finally:
        apps.is_refusing = False
    assert (await entry_of(member, "GITHUB"))["account"] == {"status": "EXPIRED"}
    await member(DISCONNECT, app="GITHUB")
    assert set(apps.grants) == before


@pytest.mark.databases("sqlite")
@pytest.mark.parametrize(("back", "has_pkce"), [("https://app.test/back", False), ("my://x", True)])
async def test_slack_gets_either_the_secret_or_pkce(admin, outside, back, has_pkce):
    _, owner = await admin.new_workspace()
    consent = await outside.consent(owner, "SLACK", redirectUrl=back)
    assert ("code_challenge" in outside.apps.codes.given[consent["code"]]) == has_pkce
    assert await owner.mutate("completeIntegration", "status", **consent) == {"status": "CONNECTED"}


@pytest.mark.databases("sqlite")
async def test_the_model_sees_where_and_when_to_call_next(team, model, outside):
    for app in ("GITHUB", "SLACK"):
        await outside.connect(team.member, app)
    wanted = [("github", "moved"), ("slack", "limited"), ("github", "limited")]
    moved, slack, github = await calls(
        team.member, team.instance, model, *({"provider": a, "path": p} for a, p in wanted)
    )
    assert moved["location"] == f"{outside.apps.url}/elsewhere?token=[guarded]"
    assert (slack["status"], slack["retry_after"]) == (429, "30")
    assert (github["x_ratelimit_remaining"], github["x_ratelimit_reset"]) == ("0", "1900000000")


PIECES = ["/", "..", ".", "%2e", "%2F", "%252e", "\\", "?", "@", "a", "https:", "\t", ";", " "]


@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_no_path_leaves_the_api(path):
    base = "https://api.example.test/v1/"
    try:
        url = address_within(base, path)
    except BadInputError:
        return
    route = unquote(unquote(url.partition("?")[0])).replace("\\", "/")
    assert urljoin(base, "./" + route.removeprefix(base)).startswith(base)
    assert url.startswith(base)

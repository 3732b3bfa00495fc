from datetime import UTC, datetime
from decimal import Decimal

import pytest

from tests.support.api import refused
from tests.support.model import COST_PER_CALL, Fail, Hold, Tool
from tests.support.sessions import act
from tests.support.work import create_schedule, create_task, finished, make_due, until

CALL = 120  # tokens
TOTALS = "requests modelCalls totalTokens costUsd"
QUOTA_EVENTS = ("QUOTA_NEARED", "QUOTA_REACHED", "QUOTA_DELETED")


async def usage(api, selection, month=None, **wanted):
    query = (
        f"query($m: String, $f: UsageFilter) {{ usage(month: $m, filter: $f) {{ {selection} }} }}"
    )
    return await api(query, m=month, f=wanted)


async def shares(api, by):
    report = await usage(api, f"breakdown(by: {by}) {{ name totals {{ modelCalls }} }}")
    return [(share["name"], share["totals"]["modelCalls"]) for share in report["breakdown"]]


async def test_usage_is_the_sum_of_turns_and_tasks_and_outlasts_them(team, model):
    owner, member, instance = team.owner, team.member, team.instance
    await owner.mutate(
        "createAgent", "id", instanceId=instance, displayName="Other", model="test/m2"
    )
    group = await owner.session(instance, memberIds=["main", "other"])
    own = await member.session(instance)
    turns = [
        await owner.send(group, model.script("Both.").prompt, wait=True),
        await member.send(own, model.script(Tool("read", {}), "Two calls.").prompt, wait=True),
    ]
    await finished(member, await create_task(member, instance, model.script("Done.").prompt))
    figures = [(await owner.turn(turn, "usage { totalTokens }"))["usage"] for turn in turns]
    assert figures == [{"totalTokens": 2 * CALL}] * 2
    await act(member, "deleteSession", own, "")

    report = await usage(
        owner, f"month totals {{ {TOTALS} }} days {{ date totals {{ {TOTALS} }} }}"
    )
    cost = f"{(5 * Decimal(COST_PER_CALL)).normalize()}"
    assert report["totals"] == {
        "requests": 3,
        "modelCalls": 5,
        "totalTokens": 5 * CALL,
        "costUsd": cost,
    }
    for viewer, calls in ((owner, 5), (member, 3)):
        seen = await viewer.instance(instance, "usageThisMonth { modelCalls }")
        assert seen == {"usageThisMonth": {"modelCalls": calls}}
    today = datetime.now(UTC).date()
    assert report["month"] == f"{today:%Y-%m}"
    assert report["days"][today.day - 1] == {"date": str(today), "totals": report["totals"]}
    assert await shares(owner, "USER") == [
        (member.user["username"], 3),
        (owner.user["username"], 2),
    ]
    assert await shares(owner, "AGENT") == [("Main", 4), ("Other", 1)]
    assert await shares(owner, "MODEL") == [("test/m1", 4), ("test/m2", 1)]
    assert await shares(member, "USER") == [(member.user["username"], 3)]
    narrowed = await usage(owner, "totals { modelCalls }", model="test/m1", userId=owner.user["id"])
    assert narrowed["totals"] == {"modelCalls": 1}
    leap = await usage(owner, "days { totals { requests } }", "2024-2")
    assert leap["days"] == [{"totals": {"requests": 0}}] * 29
    assert (await refused(usage(owner, "month", "April"))).field == "month"


async def test_a_quota_warns_and_then_refuses_all_new_work(server, team, model):
    owner, member, instance = team.owner, team.member, team.instance
    cursor = await member.cursor_now()
    quota = await owner.mutate(
        "setQuota", "id", userId=member.user["id"], monthlyTokens=3 * CALL, warnAtPercent=30
    )
    schedule, session = await create_schedule(member, instance), await member.session(instance)
    for _ in range(2):
        await member.send(session, "Hello", wait=True)
    hold, never = Hold(), model.script("Too late.")
    await member.send(session, model.script(hold, "The last.").prompt)
    queued = await member.send(session, never.prompt, whenBusy="QUEUE")
    hold.release()
    assert (await member.ended(queued))["error"].startswith("QUOTA_EXCEEDED")
    assert never.requests == []

    for work in (member.send(session, "More"), create_task(member, instance)):
        error = await refused(work)
        assert (error.code, error.extensions["quotaId"]) == ("QUOTA_EXCEEDED", quota["id"])
    make_due(server, schedule)
    await until(
        member, "Schedule", schedule, "skippedCount failureCount", skippedCount=1, failureCount=0
    )
    assert (await owner.ask(instance, "Not mine"))["status"] == "COMPLETED"
    standing = await member.node("Quota", quota["id"], "standing { state percentUsed }")
    assert standing["standing"] == {"state": "REACHED", "percentUsed": 100}

    server.sql("UPDATE daily_usage SET day = '2020-01-31' WHERE instance_id = $1", instance)
    assert (await member.send(session, "A new month", wait=True))["status"] == "COMPLETED"
    assert (await refused(act(member, "deleteQuota", quota["id"], ""))).code == "FORBIDDEN"
    await act(owner, "deleteQuota", quota["id"], "")
    told = [
        event["__typename"] for event in await member.events_since(cursor, "", 4, *QUOTA_EVENTS)
    ]
    assert told == ["QuotaNeared", "QuotaReached", "QuotaNeared", "QuotaDeleted"]


@pytest.mark.databases("sqlite")
async def test_an_administrators_quota_binds_the_owner_and_cuts_a_group_short(admin, team, model):
    owner = team.owner
    await owner.mutate("createAgent", "id", instanceId=team.instance, displayName="Other")
    await admin.mutate("setQuota", "id", workspaceId=team.workspace, monthlyCostUsd=COST_PER_CALL)
    assert (await refused(owner.mutate("setQuota", "id", monthlyCostUsd="9"))).code == "FORBIDDEN"
    assert (await refused(owner.mutate("setQuota", "id", instanceId=team.instance))).field
    script, group = (
        model.script("Me first."),
        await owner.session(team.instance, memberIds=["main", "other"]),
    )
    turn = await owner.send(group, script.prompt, wait=True)
    assert (turn["content"], turn["status"], script.starts) == ("Me first.", "FAILED", 1)
    assert (await refused(team.member.ask(team.instance, "Hi"))).code == "QUOTA_EXCEEDED"


async def test_a_model_provider_is_as_its_last_call_went(bot, model):
    api, query = bot.api, "{ providers { kind name status error } }"
    await api.ask(bot.id, model.script("Fine.").prompt)
    cursor = await api.cursor_now()
    await api.ask(bot.id, model.script(Fail()).prompt)
    by_kind = {provider["kind"]: provider for provider in await api(query)}
    assert by_kind["BACKEND"] == {"kind": "BACKEND", "name": "local", "status": "UP", "error": None}
    assert (by_kind["MODEL"]["status"], bool(by_kind["MODEL"]["error"])) == ("DOWN", True)
    await api.ask(bot.id, model.script("Fine.").prompt)
    selection = "... on ProviderStatusChanged { providerName providerStatus }"
    events = await api.events_since(cursor, selection, 2, "PROVIDER_STATUS_CHANGED")
    assert [(e["providerName"], e["providerStatus"]) for e in events] == [
        ("test", "DOWN"),
        ("test", "UP"),
    ]

"""Idle instances fall asleep, and whatever needs them wakes them."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.api import WORKSPACE_EVENTS, refused
from tests.support.lifecycle import get_file, put_file, remembered, take_snapshot
from tests.support.model import Hold
from tests.support.outside.telegram import TOKEN
from tests.support.replicas import running_replicas, until_shared
from tests.support.terminals import open_terminal
from tests.support.waiting import eventually
from tests.support.work import act, create_schedule, create_task, finished, make_due


def sleep_after(api, instance, seconds):
    return api.mutate("updateInstance", "sleepAfterSeconds", id=instance, sleepAfterSeconds=seconds)


async def status_of(api, *instances):
    return [(await api.instance(each))["status"] for each in instances]


async def test_an_idle_instance_sleeps_and_a_prompt_wakes_it(team, model):
    api, instance = team.owner, team.instance
    session = await team.member.session(instance)
    await team.member.send(session, "Apples first.", wait=True)
    assert (await refused(sleep_after(api, instance, 0))).field == "sleepAfterSeconds"
    assert await sleep_after(api, instance, 1) == {"sleepAfterSeconds": 1}
    await api.wait_for_status(instance, "ASLEEP")
    assert api.server.processes(instance) == []
    await take_snapshot(api, instance)
    assert await status_of(api, instance) == ["ASLEEP"]

    cursor = await api.cursor_now()
    assert "Apples" in await remembered(team.member, model, session)
    async with api.subscribe(WORKSPACE_EVENTS, after=cursor) as stream:
        await stream.until(lambda event: event.get("statusReason") == "Waking up.")
        # The next prompt comes at the very moment at which it falls asleep.
        await stream.until(lambda event: event.get("instanceStatus") == "STOPPING")
    assert "Apples" in await remembered(team.member, model, session)


@pytest.mark.databases("sqlite")
async def test_each_kind_of_work_wakes_it(admin, model):
    async def by_task(instance):
        task = await create_task(admin, instance, model.script("Done.").prompt)
        assert (await finished(admin, task))["result"] == "Done."

    async def by_file(instance):
        await put_file(admin, instance, "note", "Awake")

    async def by_terminal(instance):
        await open_terminal(admin, instance)

    async def by_schedule(instance):
        make_due(admin.server, await create_schedule(admin, instance), ago=-timedelta(seconds=110))

    async def by_start(instance):
        await admin.change("start", instance)

    async def by_setting(instance):
        await sleep_after(admin, instance, None)

    async def check(wake):
        instance = await admin.create_instance(config=model.config(), sleepAfterSeconds=1)
        await admin.wait_for_status(instance, "ASLEEP")
        async with admin.passing_through(instance, "RUNNING"):
            await wake(instance)

    await asyncio.gather(
        *map(check, (by_task, by_file, by_terminal, by_schedule, by_start, by_setting))
    )


@pytest.mark.databases("sqlite")
async def test_it_never_sleeps_under_work(admin, model):
    instances = [await admin.create_instance(config=model.config()) for _ in range(5)]
    for instance in instances:
        await admin.wait_for_status(instance, "RUNNING")
    idle, in_turn, in_terminal, with_channel, in_background = instances
    hold = Hold()
    turn = await admin.send(await admin.session(in_turn), model.script(hold, "Done.").prompt)
    terminal = {"id": await open_terminal(admin, in_terminal)}
    fields = {"name": "Chat", "driver": "TELEGRAM", "token": TOKEN}
    channel = await admin.mutate("createChannel", "id", instanceId=with_channel, **fields)
    (command := admin.server.folder(in_background) / "workspace/background-command").touch()
    for instance in instances[1:]:
        await sleep_after(admin, instance, 1)
    await sleep_after(admin, idle, 5)
    await admin.wait_for_status(idle, "ASLEEP")
    assert await status_of(admin, *instances[1:]) == ["RUNNING"] * 4

    hold.release()
    assert (await admin.ended(turn))["content"] == "Done."
    await act(admin, "closeTerminal", terminal, "id")
    await admin.mutate("updateChannel", "id", id=channel["id"], enabled=False)
    command.unlink()
    for instance in instances:
        await admin.wait_for_status(instance, "ASLEEP")
    await admin.mutate("updateChannel", "id", id=channel["id"], enabled=True)
    await admin.wait_for_status(with_channel, "RUNNING")
    await admin.change("stop", idle)
    await admin.wait_for_status(idle, "STOPPED")
    assert (await refused(admin.ask(idle, "Awake?"))).reason == "INSTANCE_NOT_RUNNING"


async def test_a_cap_holds_across_replicas_and_the_longest_idle_gives_way(
    postgres, model, tmp_path
):
    url = await postgres.new_database(migrated=True)
    async with running_replicas(tmp_path, url, ROOST_MAX_CONCURRENT_WAKES="1") as servers:
        api, other = (server.admin for server in servers)
        settings = {"maxAwakeInstances": 2, "defaultSleepAfterSeconds": 3600}
        assert await api.mutate("updateSettings", " ".join(settings), **settings) == settings
        cursor = await api.cursor_now()
        fleet = [await api.create_instance(config=model.config()) for _ in range(4)]
        assert await api.instance(fleet[0], "sleepAfterSeconds") == {"sleepAfterSeconds": 3600}
        await until_shared(servers, [2, 2])
        turns = await asyncio.gather(
            *(other.ask(each, model.script("Hi.").prompt) for each in fleet)
        )
        assert [turn["content"] for turn in turns] == ["Hi."] * 4

        async def has_settled():
            seen = await status_of(api, *fleet)
            return sorted(seen) == ["ASLEEP"] * 2 + ["RUNNING"] * 2 and seen

        statuses = await eventually(has_settled)
        longer, shorter, asleep, _ = sorted(
            fleet, key=lambda each: statuses[fleet.index(each)] != "RUNNING"
        )
        for instance, hours in ((longer, 0.5), (shorter, 0.25)):
            ago = datetime.now(UTC) - timedelta(hours=hours)

            def stays_idle(instance=instance):
                query = "SELECT 1 FROM instances WHERE id = $1 AND active_until < $2"
                return servers[0].sql(query, instance, datetime.now(UTC))

            await eventually(stays_idle)
            servers[0].sql("UPDATE instances SET active_until = $1 WHERE id = $2", ago, instance)
        assert await get_file(other, asleep, "SOUL.md") == "# SOUL.md"
        assert await status_of(api, longer, shorter) == ["ASLEEP", "RUNNING"]

        last, running = await api.cursor_now(), set()
        async with api.subscribe(WORKSPACE_EVENTS, after=cursor) as stream:
            await stream.until(lambda event: event["cursor"] == last)
        for event in (each for each in stream.seen if "instanceStatus" in each):
            has_process = event["instanceStatus"] in ("RUNNING", "STOPPING")
            (running.add if has_process else running.discard)(event["instanceId"])
            assert len(running) <= 2

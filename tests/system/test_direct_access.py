"""An instance that calls its models itself. It works on without Roost, and reports its usage."""

from decimal import Decimal

import pytest

from tests.conftest import Bot
from tests.support.agents import visiting_agent
from tests.support.api import TURN_EVENTS, kinds_in, unique
from tests.support.billing import billed, calls_of, config_with, list_price, totals
from tests.support.child_runs import delegate, until_reported
from tests.support.model import COST_PER_CALL, Hold, Tool
from tests.support.proxy import ssh_proxy
from tests.support.recovery import assert_usable, begin, resume
from tests.support.sessions import act
from tests.support.waiting import eventually
from tests.support.work import create_task, finished

READ = Tool("read", {"path": "SOUL.md"})
GEMINI = "gemini-3.7-flash"
REAL = pytest.param(True, marks=pytest.mark.real, id="real")


@pytest.fixture(scope="module", params=[pytest.param(False, id="fake"), REAL])
async def bot(request, shared_servers, model):
    server = await shared_servers(unique("direct"), None, real=request.param)
    await server.admin.mutate("updateSettings", "__typename", defaultModelAccess="DIRECT")
    gemini = {"api": "google-generative-ai", "baseUrl": f"{model.url}beta", "apiKey": "unused"}
    config = config_with(model, google=gemini | {"models": [{"id": GEMINI, "name": "G"}]})
    yield Bot(server, server.admin, await server.admin.running_instance(config=config))
    await server.shut_down()
    assert "Traceback" not in server.log


async def test_a_turn_is_caught_up_after_ssh_drops(bot, model):
    first, second, third = Hold(), Hold(), Hold()
    script = model.script(
        "Before", first, " the cut.", READ, "During", second, " and after.", READ, third, "End."
    )
    async with ssh_proxy(bot.server, bot.id) as proxy:
        _, turn, seen = await begin(bot, script, until="Before")
        proxy.cut(refuse=True)
        await bot.api.wait_for_status(bot.id, "STARTING", ssh="RECONNECTING")
        first.release()
        await second.reached.wait()
        proxy.mend()
        async with bot.api.subscribe(TURN_EVENTS, id=turn["id"]) as stream:
            await stream.until_text("During")
            second.release()
            # Live, on a connection that did not start the run.
            await stream.until(lambda _: kinds_in(stream.seen).count("ToolReturned") == 2)
        third.release()
        ended, events = await resume(bot, turn, seen)

    assert ended["status"] == "COMPLETED"
    assert ended["content"] == "Before the cut.\n\nDuring and after.\n\nEnd."
    assert kinds_in(events)[1:-1] == ["TextDelta", *("ToolCalled", "ToolReturned", "TextDelta") * 2]
    assert Decimal(ended["usage"]["costUsd"]) == 3 * Decimal(COST_PER_CALL)
    assert script.starts == 1


@pytest.mark.parametrize("bot", [REAL], indirect=True)
async def test_what_a_child_did_while_roost_was_dead_is_recorded(bot, model):
    hold = Hold()
    session, cursor, _, child = await delegate(bot, model, hold, "Alone.")
    await hold.reached.wait()
    await bot.server.kill()
    hold.release()
    log = bot.server.folder(bot.id) / "state" / "gateway.log"
    await eventually(lambda: "Alone." in log.read_text())
    await bot.server.start()
    events = await until_reported(bot, session, cursor)
    assert [event["result"] for event in events if "result" in event] == ["Alone."]
    (report,) = child.variants["background task completed"]
    assert "working as: Orchestrator" in report.system_prompt()


async def test_a_turn_cancelled_while_ssh_is_down_is_aborted_later(bot, model):
    script = model.script("Going", Hold())
    async with ssh_proxy(bot.server, bot.id) as proxy:
        session, turn, _ = await begin(bot, script, until="Going")
        proxy.cut(refuse=True)
        assert (await bot.api.cancel(turn))["status"] == "CANCELLED"
        assert not script.hung_up
        proxy.mend()
        await eventually(lambda: script.hung_up)
        await assert_usable(bot, model, session)


async def test_a_turn_that_ended_while_roost_was_dead_is_caught_up(bot, model):
    hold = Hold()
    script = model.script("Before", hold, " the kill.", READ, "After.")
    session, turn, seen = await begin(bot, script, until="Before")
    queued = await bot.api.send(session, model.script("Next.").prompt, whenBusy="QUEUE")
    processes = bot.server.runner_state(bot.id)

    await bot.server.kill()
    hold.release()
    await eventually(lambda: len(script.requests) == 2)
    await bot.server.start()

    ended, events = await resume(bot, turn, seen)
    assert (ended["status"], ended["content"]) == ("COMPLETED", "Before the kill.\n\nAfter.")
    assert kinds_in(events).count("ToolReturned") == 1
    assert (await bot.api.ended(queued))["content"] == "Next."
    assert script.starts == 1
    assert bot.server.runner_state(bot.id) == processes  # adopted


async def test_a_run_that_is_given_up_or_deleted_is_counted_from_its_history(bot, model):
    api, before = bot.api, await totals(bot.api)

    async def has_counted(*scripts):
        now = await totals(api)
        return {kind: now[kind] - before[kind] for kind in now} == billed(*scripts)

    too_long = model.script(READ, READ, Hold())
    task = await finished(api, await create_task(api, bot.id, too_long.prompt, maxIterations=1))
    assert "1 iterations" in task["error"]
    assert await has_counted(too_long)

    deleted, session = model.script(READ, READ, hold := Hold()), await api.session(bot.id)
    await api.send(session, deleted.prompt)
    await hold.reached.wait()
    await act(api, "deleteSession", session, "")
    await eventually(lambda: has_counted(too_long, deleted))
    assert (len(too_long.bill), len(deleted.bill), await calls_of(api)) == (2, 2, [])


@pytest.mark.parametrize("bot", [REAL], indirect=True)
async def test_a_model_that_openclaw_has_no_price_for_gets_the_tables(bot):
    async with visiting_agent(bot, model=f"google/{GEMINI}") as agent:
        turn = await bot.api.send(await bot.api.session(bot.id, agentId=agent), "Hi", wait=True)
    cost = (await bot.api.turn(turn, "usage { costUsd }"))["usage"]["costUsd"]
    assert Decimal(cost) == list_price(GEMINI, input_tokens=100, output_tokens=20)

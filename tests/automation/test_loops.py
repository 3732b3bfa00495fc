import pytest

from services.automation.loop_steps import is_approval
from tests.support.api import refused, unique
from tests.support.model import Fail, Hold
from tests.support.sessions import new_member
from tests.support.work import (
    LOOP,
    act,
    answers_of,
    fetch,
    finished,
    loop_script,
    parsed,
    roost_tool,
    start_loop,
    until,
)

APPROVE, REWORK = ["Good.\nVERDICT: APPROVED"], ["Add tests.\nVERDICT: REWORK"]


def history(loop):
    return [
        (iteration["status"], *(stage["status"] for stage in iteration["stages"]))
        for iteration in loop["iterations"]["nodes"]
    ]


@pytest.mark.parametrize(
    ("answer", "approves"),
    [
        ("Fine.\r\n\r\n**Verdict:** approved.\r\n```", True),
        ("VERDICT: APPROVED\nOn second thoughts, no.", False),
        ("VERDICT: NOT APPROVED", False),
        ("I cannot say VERDICT: APPROVED", False),
        ("", False),
    ],
)
def test_only_a_plain_last_line_approves(answer, approves):
    assert is_approval(answer) == approves


async def test_stages_build_on_each_other_until_the_reviewer_approves(fake_bot, model):
    api = fake_bot.api
    script = loop_script(
        model,
        planner=[["Plan 1"], ["Plan 2"]],
        coder=[["Code 1"], ["Code 2"]],
        reviewer=[REWORK, APPROVE],
    )
    session = await api.session(fake_bot.id)
    start = await api.cursor_now()
    parameters = [{"name": "Criteria", "value": "speed"}]
    loop = await start_loop(
        api, fake_bot.id, script.prompt, parameters=parameters, parentSessionId=session
    )
    about_it = """subscription($loop: ID, $after: String) {
        workspaceEvents(loopId: $loop, after: $after) {
        __typename ... on LoopChanged { loopStatus } } }"""
    async with api.subscribe(about_it, loop=loop["id"], after=start) as stream:
        await stream.until(lambda event: event.get("loopStatus") == "COMPLETED")
    assert {event["__typename"] for event in stream.seen} == {"LoopChanged", "TaskChanged"}

    loop = await fetch(api, "Loop", loop, LOOP)
    assert loop["outcome"] == "APPROVED"
    assert history(loop) == [(end, *["COMPLETED"] * 3) for end in ("NEEDS_REWORK", "COMPLETED")]
    assert "Add tests." in answers_of(script, "planner")[1].last_prompt()
    assert "Plan 2" in answers_of(script, "coder")[1].last_prompt()
    assert all(w in answers_of(script, "reviewer")[1].last_prompt() for w in ("Code 2", "speed"))
    metrics = await fetch(api, "Loop", loop, "metrics { stages { status count } roles { count } }")
    assert metrics["metrics"] == {
        "stages": [{"status": "COMPLETED", "count": 6}],
        "roles": [{"count": 2}] * 3,
    }
    notice = (await api.node("Session", session, "lastMessage { text }"))["lastMessage"]["text"]
    assert "has ended: approved" in notice
    assert await act(api, "deleteLoop", loop, None) == loop["id"]


async def test_stages_read_each_others_artifacts_and_no_others(fake_bot, model):
    api = fake_bot.api
    session = await api.session(fake_bot.id)
    other = await api.mutate("createArtifact", "id", sessionId=session, title="Mine", content="")

    def first_listed(results):
        return results[0][0]["id"]

    write = roost_tool("create_artifact", title='The "plan"', content="Boil first.")
    read = [
        roost_tool("list_artifacts"),
        roost_tool("read_artifact", id=first_listed),
        roost_tool("update_artifact", id=first_listed, content="Skip it."),
        roost_tool("read_artifact", id=other["id"]),
    ]
    script = loop_script(
        model, planner=[[write, "See the plan."]], coder=[[*read, "Done."]], reviewer=[APPROVE]
    )
    loop = await start_loop(api, fake_bot.id, script.prompt)
    await until(api, "Loop", loop, LOOP, outcome="APPROVED")
    (plan,) = (await fetch(api, "Loop", loop, "artifacts { nodes { id } }"))["artifacts"]["nodes"]
    listed, seen, changed, foreign = map(parsed, answers_of(script, "coder")[0].tool_results())
    assert [(each["id"], each["from"]) for each in listed] == [(plan["id"], "harness 1.1: planner")]
    assert seen["content"] == "Boil first."
    assert ("another stage's" in changed, "no such artifact" in foreign) == (True, True)
    for role in ("coder", "reviewer"):
        assert f'{plan["id"]}: "The \\"plan\\""' in answers_of(script, role)[0].last_prompt()

    look = [roost_tool("list_artifacts"), roost_tool("read_artifact", id=plan["id"])]
    script = loop_script(model, orchestrator=[[*look, "None."]], reviewer=[APPROVE])
    later = await start_loop(api, fake_bot.id, script.prompt, definition="research")
    await until(api, "Loop", later, LOOP, outcome="APPROVED")
    listed, foreign = map(parsed, answers_of(script, "orchestrator")[0].tool_results())
    assert (listed, "no such artifact" in foreign) == ([], True)


async def test_an_operator_pauses_skips_retries_and_stops(fake_bot, model):
    api, first, last = fake_bot.api, Hold(), Hold()
    script = loop_script(
        model, planner=[[first, "Plan"], [last]], coder=[[Fail()]], reviewer=[REWORK]
    )
    loop = await start_loop(api, fake_bot.id, script.prompt, maxIterations=1)
    for name in ("resumeLoop", "skipLoopStage", "retryLoopIteration", "deleteLoop"):
        error = await refused(act(api, name, loop, "id" * (name != "deleteLoop")))
        assert error.reason == "WRONG_STATUS"
    assert await act(api, "pauseLoop", loop) == {"status": "PAUSED"}
    assert "still running" in (await refused(act(api, "skipLoopStage", loop))).message
    first.release()
    await finished(api, loop["iterations"]["nodes"][0]["stages"][0]["task"])
    paused = await fetch(api, "Loop", loop, LOOP)
    assert history(paused) == [("RUNNING", "COMPLETED", "PENDING", "PENDING")]

    await api.mutate("updateLoop", "id", id=loop["id"], goal=f"{script.prompt} Quickly.")
    await act(api, "resumeLoop", loop)
    assert "(coder)" in (await until(api, "Loop", loop, LOOP, status="FAILED"))["error"]
    await act(api, "skipLoopStage", loop)
    spent = await until(api, "Loop", loop, LOOP, outcome="ITERATION_LIMIT")
    assert history(spent) == [("NEEDS_REWORK", "COMPLETED", "SKIPPED", "COMPLETED")]
    assert "Quickly." in answers_of(script, "reviewer")[0].last_prompt()

    again = await act(api, "retryLoopIteration", loop, LOOP)
    assert history(again) == [("RUNNING", "RUNNING", "PENDING", "PENDING")]
    await last.reached.wait()
    assert await act(api, "stopLoop", loop) == {"status": "CANCELLED"}
    await finished(api, again["iterations"]["nodes"][0]["stages"][0]["task"])
    stopped = await fetch(api, "Loop", loop, LOOP)
    assert history(stopped) == [("CANCELLED", "CANCELLED", "PENDING", "PENDING")]


async def test_a_workspaces_own_definition_and_the_limits(fake_bot, model):
    api, name = fake_bot.api, unique("own")
    fields = {
        "name": name,
        "termination": "LIMITS",
        "maxIterations": 2,
        "parameters": [{"name": "topic"}],
    }

    def define(caller, prompt):
        stages = [{"role": "Coder", "prompt": prompt}]
        return caller.mutate("createLoopDefinition", "id", stages=stages, **fields)

    assert (await refused(define(await new_member(api, fake_bot.id), "A"))).code == "FORBIDDEN"
    assert "subject" in (await refused(define(api, "{{subject}}"))).message
    definition = await define(api, "Write on {{topic}}.")
    names = [each["name"] for each in await api("{ loopDefinitions { name } }")]
    assert names == ["harness", "research", name]
    assert "topic" in (await refused(start_loop(api, fake_bot.id, definition=name))).message

    given = {"definition": name, "parameters": [{"name": "topic", "value": "{{goal}}"}]}
    script = model.script(*APPROVE)
    loop = await start_loop(api, fake_bot.id, script.prompt, **given)
    await until(api, "Loop", loop, LOOP, outcome="ITERATION_LIMIT", currentIteration=2)
    assert "Write on {{goal}}." in script.last_prompt()
    lowered = await refused(api.mutate("updateLoop", "id", id=loop["id"], maxIterations=1))
    assert lowered.code == "CONFLICT"

    slow = await start_loop(
        api, fake_bot.id, model.script(Hold()).prompt, timeoutSeconds=1, **given
    )
    await act(api, "deleteLoopDefinition", definition, None)
    await until(api, "Loop", slow, LOOP, outcome="TIME_LIMIT")
    task = slow["iterations"]["nodes"][0]["stages"][0]["task"]
    assert (await finished(api, task))["status"] == "CANCELLED"

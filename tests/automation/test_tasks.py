from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from services.automation.evaluations import read_report
from tests.support.api import kinds_in, refused, text_in
from tests.support.model import Fail, Hold, Tool
from tests.support.sessions import new_member
from tests.support.waiting import eventually
from tests.support.work import (
    TASK_EVENTS,
    act,
    create_schedule,
    create_task,
    create_webhook,
    fetch,
    finished,
    make_due,
    post,
    start_loop,
    until,
)

READ = Tool("read", {"path": "SOUL.md"})


async def test_a_task_runs_out_of_sight_and_its_parent_hears(fake_bot, model):
    api, parent = fake_bot.api, await fake_bot.api.session(fake_bot.id)
    script = model.script("Half", READ, "Whole.")
    task = await create_task(
        api, fake_bot.id, script.prompt, parentSessionId=parent, role="Coder", title="Sums"
    )
    assert task["status"] == "RUNNING"
    events = await api.collect(TASK_EVENTS, id=task["id"])
    assert (kinds_in(events)[0], events[-1]["taskStatus"]) == ("TaskStarted", "COMPLETED")
    assert text_in(events) == (await finished(api, task))["result"] == "Half\n\nWhole."
    assert "working as: Coder" in script.system_prompt()
    for seen in (2, len(events) - 1):
        rest = await api.collect(TASK_EVENTS, id=task["id"], after=events[seen]["cursor"])
        assert rest == events[seen + 1 :]

    listed = await api("{ sessions(first: 1) { nodes { id lastMessage { text } } } }")
    assert listed["nodes"][0]["id"] == parent
    assert "Whole." in listed["nodes"][0]["lastMessage"]["text"]
    for is_news in (True, False):
        await api.send(parent, (follow_up := model.script("I see.")).prompt, wait=True)
        assert ("Whole." in follow_up.last_prompt()) == is_news

    assert (await refused(act(api, "cancelTask", task))).reason == "WRONG_STATUS"
    assert await act(api, "deleteTask", task, None) == task["id"]
    assert await fetch(api, "Session", task["session"], "id") is None


async def test_tasks_queue_take_input_and_are_cancelled(fake_bot, model):
    api, holds = fake_bot.api, [Hold() for _ in range(3)]
    tasks = [await create_task(api, fake_bot.id, model.script("A", h).prompt) for h in holds]
    assert [task["status"] for task in tasks] == ["RUNNING", "PENDING", "PENDING"]
    counts = await api("{ taskCounts { running pending } }")
    assert counts == {"running": 1, "pending": 2}

    async def tell(task, **fields):
        text = model.script("Noted.").prompt
        return await api.mutate("sendTaskInput", "status", taskId=task["id"], text=text, **fields)

    assert (await refused(tell(tasks[1]))).reason == "WRONG_STATUS"
    assert (await refused(api.send(tasks[0]["session"]["id"], "Hi"))).reason == "TASK_SESSION"
    limit = "mutation($i: ID!, $n: Int!) { setTaskConcurrency(instanceId: $i, limit: $n) { id } }"
    await api(limit, i=fake_bot.id, n=2)
    await holds[1].reached.wait()
    await api(limit, i=fake_bot.id, n=1)
    assert await act(api, "cancelTask", tasks[2]) == {"status": "CANCELLED"}
    assert await act(api, "cancelTask", tasks[1]) == {"status": "CANCELLING"}
    assert (await finished(api, tasks[1]))["status"] == "CANCELLED"
    assert not holds[2].reached.is_set()

    await tell(tasks[0], interrupt=True)
    done = await finished(api, tasks[0])
    assert (done["status"], done["result"]) == ("COMPLETED", "Noted.")


@pytest.mark.parametrize(
    ("parts", "fields", "cause"),
    [
        ([READ, READ, "Done."], {"maxIterations": 2}, None),
        ([READ, READ, READ, Hold()], {"maxIterations": 2}, "limit of 2 iterations"),
        ([Hold()], {"timeoutSeconds": 1}, "limit of 1 s"),
        ([Fail()], {}, "LLM request failed"),
    ],
)
async def test_limits_and_failures_end_a_task(fake_bot, model, parts, fields, cause):
    script = model.script(*parts)
    task = await create_task(fake_bot.api, fake_bot.id, script.prompt, **fields)
    done = await finished(fake_bot.api, task)
    assert done["status"] == ("FAILED" if cause else "COMPLETED")
    assert (cause or "") in (done["error"] or "")
    if isinstance(parts[-1], Hold) and parts[-1].reached.is_set():
        await eventually(lambda: script.hung_up)


async def test_bad_tasks_are_refused(fake_bot):
    api, closed = fake_bot.api, await fake_bot.api.session(fake_bot.id)
    await act(api, "closeSession", {"id": closed})
    for fields, code, field in [
        ({"prompt": " "}, "BAD_USER_INPUT", "prompt"),
        ({"maxIterations": 101}, "BAD_USER_INPUT", "maxIterations"),
        ({"role": "wizard"}, "BAD_USER_INPUT", "role"),
        ({"agentId": "nobody"}, "NOT_FOUND", "agentId"),
        ({"projectId": "none"}, "NOT_FOUND", "projectId"),
        ({"parentSessionId": closed}, "CONFLICT", None),
    ]:
        error = await refused(create_task(api, fake_bot.id, **fields))
        assert (error.code, error.field) == (code, field)


async def test_all_of_a_users_work_stops_with_their_access(fake_bot, model):
    admin, instance, hold = fake_bot.api, fake_bot.id, Hold()
    member, colleague = [await new_member(admin, instance) for _ in range(2)]
    running = await create_task(member, instance, model.script(hold).prompt)
    waiting, loop = await create_task(member, instance), await start_loop(member, instance)
    schedule, webhook = (
        await create_schedule(member, instance),
        await create_webhook(member, instance),
    )
    assert await fetch(colleague, "Task", running, "id") is None
    await hold.reached.wait()
    await admin.grant(instance, member, "revoke")
    make_due(fake_bot.server, schedule)
    for task in (running, waiting):
        assert "may no longer use" in (await finished(admin, task))["error"]
    await until(admin, "Loop", loop, "status", status="FAILED")
    await until(admin, "Schedule", schedule, "enabled runCount", enabled=False, runCount=0)
    answer = await post(
        fake_bot.server, webhook, b"{}", {"authorization": f"Bearer {webhook['secret']}"}
    )
    assert answer.json()["errors"][0]["extensions"]["reason"] == "REJECTED_DISABLED"


async def test_tasks_outlast_a_crash_and_a_stop_but_not_their_time(new_server, model):
    server, hold = await new_server().start(), Hold()
    api = server.admin
    instance = await api.running_instance(config=model.config())
    old = await finished(api, await create_task(api, instance))
    scripts = [model.script("Before ", hold, "and after."), model.script("Next.")]
    tasks = [await create_task(api, instance, script.prompt) for script in scripts]
    await hold.reached.wait()
    await server.kill()
    long_ago = datetime.now(UTC) - timedelta(days=91)
    server.sql("UPDATE tasks SET ended_at = $1 WHERE id = $2", long_ago, old["id"])
    hold.release()
    await server.start()
    assert [(await finished(api, t))["result"] for t in tasks] == ["Before and after.", "Next."]
    assert [script.prompts for script in scripts] == [1, 1]
    assert await fetch(api, "Task", old, "id") is None

    await api.change("stop", instance)
    waiting = await create_task(api, instance)
    assert waiting["status"] == "PENDING"
    await create_schedule(api, instance)
    await api.delete_instance(instance, keep_data=True)
    assert (await finished(api, waiting))["error"] == "The instance was deleted."
    assert await api("{ schedules { totalCount } }") == {"totalCount": 0}


async def test_a_reviewer_grades_a_session_and_a_task(fake_bot, model):
    member = await new_member(fake_bot.api, fake_bot.id)
    report = (
        'Well:\n```json\n{"score": 84, "summary": "Fair {enough}.", "strengths": ["Short"]}\n```'
    )
    script = model.script("Forty-two.")
    reviews = script.variants["working as: Reviewer"] = [model.script(report), model.script("Hm.")]
    session = await member.session(fake_bot.id)
    assert (
        await refused(member.mutate("evaluateSession", "id", sessionId=session))
    ).code == "CONFLICT"
    await member.send(session, script.prompt, wait=True)
    graded = await member.mutate("evaluateSession", "id", sessionId=session, criteria="Brevity")
    selection = "status score grade summary strengths weaknesses"
    assert await until(member, "Evaluation", graded, selection, status="COMPLETED") == {
        "status": "COMPLETED",
        "score": 84,
        "grade": "B",
        "summary": "Fair {enough}.",
        "strengths": ["Short"],
        "weaknesses": [],
    }
    assert all(words in reviews[0].last_prompt() for words in ("Forty-two.", "Brevity"))

    task = await finished(member, await create_task(member, fake_bot.id, script.prompt))
    vague = await member.mutate("evaluateSession", "id", taskId=task["id"])
    await until(member, "Evaluation", vague, "error", error="The reviewer gave no score.")
    stats = await member("{ evaluationStats { completed failed averageScore grades { count } } }")
    assert [grade["count"] for grade in stats.pop("grades")] == [0, 1, 0, 0, 0]
    assert stats == {"completed": 1, "failed": 1, "averageScore": 84}
    assert await member("{ evaluations { totalCount } }") == {"totalCount": 2}


@given(st.text(), st.integers(-50, 150))
def test_a_report_is_found_after_any_prose(prose, score):
    report = read_report(f'{prose.replace("score", "")} {{"score": {score}, "of": {{"a": 1}}}}')
    assert (report and report["score"].value) == (score if 0 <= score <= 100 else None)

"""What a project lists and keeps, and what is left when parts of a plan are deleted."""

from datetime import UTC, datetime, timedelta
from importlib import import_module

from tests.support.api import refused
from tests.support.model import Hold
from tests.support.sessions import delete
from tests.support.waiting import eventually
from tests.support.work import (
    LOOP,
    act,
    answers_of,
    create_task,
    fetch,
    finished,
    loop_script,
    parsed,
    roost_tool,
    start_loop,
    until,
)

SET_ACTIVE = "mutation($s: ID!, $p: ID) { setActiveProject(sessionId: $s, projectId: $p) { id } }"
LISTS = ("artifacts", "todos", "issues")


async def titles(api, project):
    selection = " ".join(f"{name} {{ nodes {{ title }} }}" for name in LISTS)
    seen = await fetch(api, "Project", project, selection)
    return [[node["title"] for node in seen[name]["nodes"]] for name in LISTS]


async def task_with_plans(api, instance, model, project):
    script = model.script(
        roost_tool("create_artifact", title="Plan", content="One"),
        roost_tool("update_artifact", id=lambda results: results[0]["id"], content="Two"),
        roost_tool("create_todo", title="Boil"),
        roost_tool("create_todo", title="Pour", parent_id=lambda results: results[2]["id"]),
        "Done.",
    )
    task = await create_task(api, instance, script.prompt, projectId=project and project["id"])
    await finished(api, task)
    artifact, _, todo, _ = map(parsed, script.tool_results())
    return task, artifact, todo


async def delete_project(api, project):
    await api.mutate("updateProject", "id", id=project["id"], status="ARCHIVED")
    await delete(api, "Project", project["id"])


def sessions_on(server, instance):
    return len(server.sql("SELECT id FROM sessions WHERE instance_id = $1", instance))


async def test_a_project_lists_what_the_viewer_may_see(server, team):
    owner, member = team.owner, team.member
    project, other = [await owner.mutate("createProject", "id", title=t) for t in ("Tea", "Cake")]
    sprint = await owner.mutate("createSprint", "id", projectId=other["id"], title="One")
    for api, title in ((owner, "Owner's"), (member, "Member's")):
        session = await api.session(team.instance)
        await api(SET_ACTIVE, s=session, p=project["id"])
        await api.mutate("createArtifact", "id", sessionId=session, title=title, content="")
        await api.mutate("createTodo", "id", sessionId=session, title=title)
        await api.mutate("createIssue", "id", title=title, projectId=project["id"])
    await member.mutate("createTodo", "id", sessionId=session, title="Bake", sprintId=sprint["id"])
    both = ["Member's", "Owner's"]
    assert await titles(member, project) == [["Member's"], ["Member's"], both]
    counts = """artifacts(stage: FINAL) { totalCount } issues(status: DONE) { totalCount }
        todos(status: PENDING, first: 1) { totalCount }"""
    counted = await fetch(owner, "Project", project, counts)
    assert [counted[name]["totalCount"] for name in LISTS] == [0, 2, 0]

    # The migration puts older todos in the same projects.
    backfill = import_module("models.migrations.0003_references").ASSIGN_TODOS
    mine = " WHERE session_id IN (SELECT id FROM sessions WHERE instance_id = $1)"
    server.sql("UPDATE todos SET project_id = NULL" + mine, team.instance)
    server.sql(backfill + mine, team.instance)
    await member(SET_ACTIVE, s=session, p=other["id"])
    assert await titles(owner, project) == [both] * 3
    assert await titles(owner, other) == [[], ["Bake"], []]
    todo = await member.mutate(
        "createTodo", "project { id }", sessionId=session, title="Stir", projectId="tea"
    )
    assert todo == {"project": project}


async def test_a_project_keeps_a_deleted_tasks_todos_and_artifacts(server, team, model):
    owner, member = team.owner, team.member
    project = await member.mutate("createProject", "id", title="Tea")
    task, artifact, todo = await task_with_plans(member, team.instance, model, project)
    loose, lost, _ = await task_with_plans(member, team.instance, model, None)
    sprint = await member.mutate(
        "createSprint", "id", projectId=project["id"], title="One", contractArtifactId=lost["id"]
    )
    assert (await refused(delete(member, "Artifact", artifact["id"]))).reason == "SESSION_CLOSED"
    for each in (task, loose):
        await delete(member, "Task", each["id"])

    assert await titles(member, project) == [["Plan"], ["Pour", "Boil"], []]
    assert await titles(await owner.new_user(), project) == [[], [], []]
    kept = await fetch(member, "Artifact", artifact, "sessionId versions { nodes { content } }")
    assert kept["versions"]["nodes"] == [{"content": "One"}, {"content": "Two"}]
    assert await fetch(member, "Todo", todo, "subtasks { title }") == {
        "subtasks": [{"title": "Pour"}]
    }
    selection = "status eventCursor agent { name } members { name } messages { totalCount }"
    holder = await member.node("Session", kept["sessionId"], selection)
    assert (holder["status"], holder["messages"]) == ("CLOSED", {"totalCount": 0})
    assert await fetch(member, "Session", task["session"], "id") is None
    assert await fetch(member, "Artifact", lost, "id") is None
    assert await fetch(member, "Sprint", sprint, "contractArtifactId") == {
        "contractArtifactId": None
    }

    await delete(member, "Artifact", artifact["id"])
    await delete(member, "Todo", todo["id"])
    assert sessions_on(server, team.instance) == 0
    task, artifact, _ = await task_with_plans(member, team.instance, model, project)
    await delete(member, "Task", task["id"])
    await delete_project(owner, project)
    assert sessions_on(server, team.instance) == 0


async def test_the_purge_spares_a_projects_plans_and_an_open_loops_stages(new_server, model):
    server = await new_server().start()
    api, hold = server.admin, Hold()
    instance = await api.running_instance(config=model.config())
    project = await api.mutate("createProject", "id", title="Tea")
    loop = await start_loop(api, instance, model.script(hold, "Planned.").prompt)
    await act(api, "pauseLoop", loop)
    hold.release()
    task, _, _ = await task_with_plans(api, instance, model, project)
    server.sql("UPDATE tasks SET ended_at = $1", datetime.now(UTC) - timedelta(days=91))
    await server.restart()

    async def is_purged():
        return await fetch(api, "Task", task, "id") is None

    await eventually(is_purged)
    assert await titles(api, project) == [["Plan"], ["Pour", "Boil"], []]
    assert await fetch(api, "Task", loop["iterations"]["nodes"][0]["stages"][0]["task"], "id")


async def test_work_goes_on_when_its_sprint_and_project_are_deleted(server, team, model):
    api, hold = team.owner, Hold()
    project = await api.mutate("createProject", "id", title="Tea")
    sprint = await api.mutate("createSprint", "id", projectId=project["id"], title="One")
    script = loop_script(
        model,
        planner=[[hold, "Planned."]],
        coder=[[roost_tool("start_task", prompt="Help."), "Done."]],
        reviewer=[["VERDICT: APPROVED"]],
    )
    loop = await start_loop(api, team.instance, script.prompt, sprintId=sprint["id"])
    await hold.reached.wait()
    await delete(api, "Sprint", sprint["id"])
    await delete_project(api, project)
    hold.release()
    await until(api, "Loop", loop, LOOP, outcome="APPROVED")
    (started,) = map(parsed, answers_of(script, "coder")[0].tool_results())
    assert started["status"] == "pending"
    for table in ("tasks", "loops"):
        query = f"SELECT project_id, sprint_id FROM {table} WHERE instance_id = $1"
        assert set(server.sql(query, team.instance)) == {(None, None)}

"""Projects, sprints, issues, todos and artifacts."""

import random

import pytest

from tests.support.api import ApiError, refused, unique
from tests.support.model import Fail, Hold
from tests.support.sessions import new_member
from tests.support.work import act, create_task, fetch, finished, until

SET_ACTIVE = """mutation($s: ID!, $p: ID) {
    setActiveProject(sessionId: $s, projectId: $p) { activeProject { id } } }"""


@pytest.fixture
async def api(fake_bot):
    return await new_member(fake_bot.api, fake_bot.id)


@pytest.fixture
async def session(fake_bot, api):
    return await api.session(fake_bot.id)


async def test_a_sprints_cycle_and_what_its_agents_are_told(fake_bot, api, session, model):
    title = unique("Café Ops")
    project = await api.mutate("createProject", "id slug", title=title, description="Sell tea.")
    assert project["slug"].startswith("cafe-ops-")
    assert (await refused(api.mutate("createProject", "id", title=title))).reason == "NAME_TAKEN"
    fields = {"title": "One", "acceptanceCriteria": "It boils.", "maxReviewRounds": 2}
    sprint = await api.mutate("createSprint", "id", projectId=project["slug"], **fields)
    reject = 'mutation($id: ID!) { rejectSprint(id: $id, reviewerNotes: "Too cold.") { status } }'
    assert (await refused(act(api, "completeSprint", sprint))).reason == "WRONG_STATUS"
    for _ in range(2):
        assert await act(api, "startSprint", sprint) == {"status": "IN_PROGRESS"}
        assert await act(api, "submitSprintForReview", sprint) == {"status": "REVIEW"}
        assert await api(reject, id=sprint["id"]) == {"status": "REJECTED"}
    assert (await refused(act(api, "startSprint", sprint))).reason == "LIMIT_REACHED"
    assert (await refused(act(api, "deleteSprint", sprint, None))).reason == "WRONG_STATUS"
    await api.mutate("updateSprint", "id", id=sprint["id"], maxReviewRounds=3)
    await act(api, "startSprint", sprint)
    assert await fetch(api, "Project", project, "activeSprint { id }") == {"activeSprint": sprint}

    await api(SET_ACTIVE, s=session, p=project["slug"])
    script = model.script("Yes.")
    task = await finished(
        api, await create_task(api, fake_bot.id, script.prompt, parentSessionId=session)
    )
    assert all(w in script.system_prompt() for w in (title, "Sell tea.", "It boils.", "Too cold."))
    assert (await fetch(api, "Task", task, "project { id }"))["project"]["id"] == project["id"]

    await act(api, "submitSprintForReview", sprint)
    assert await act(api, "completeSprint", sprint) == {"status": "COMPLETE"}
    assert (await refused(act(api, "deleteProject", project, None))).code == "FORBIDDEN"
    assert (await refused(act(fake_bot.api, "deleteProject", project, None))).code == "CONFLICT"
    await api.mutate("updateProject", "id", id=project["slug"], status="ARCHIVED")
    await act(fake_bot.api, "deleteProject", project, None)
    assert await api.node("Session", session, "activeProject { id }") == {"activeProject": None}
    assert await fetch(api, "Sprint", sprint, "id") is None


async def test_an_issue_is_given_to_an_agent(fake_bot, api, model):
    hold = Hold()
    issue = await api.mutate(
        "createIssue", "id number", title="Leak", description=model.script(Fail()).prompt
    )

    def start():
        return api.mutate(
            "startIssue", "status task { id }", id=issue["id"], instanceId=fake_bot.id
        )

    assert (await start())["status"] == "IN_PROGRESS"
    await until(api, "Issue", issue, "status", status="TODO")
    script = model.script(hold, "Fixed.")
    await api.mutate("updateIssue", "id", id=issue["id"], description=script.prompt)
    task = (await start())["task"]
    assert (await refused(start())).reason == "WRONG_STATUS"
    colleague = await new_member(fake_bot.api, fake_bot.id)
    assert await fetch(colleague, "Issue", issue, "title task { id }") == {
        "title": "Leak",
        "task": None,
    }
    hold.release()
    await finished(api, task)
    assert await fetch(api, "Issue", issue, "status") == {"status": "REVIEW"}
    assert f"#{issue['number']}: Leak" in script.last_prompt()
    await act(api, "deleteIssue", issue, None)
    assert (await api.mutate("createIssue", "number", title="Next"))["number"] == issue[
        "number"
    ] + 1


async def test_todos_change_together_or_not_at_all(api, session):
    a, b, c = [
        (await api.mutate("createTodo", "id", sessionId=session, title=t))["id"] for t in "abc"
    ]
    bulk = "mutation($u: [UpdateTodoInput!]!) { updateTodos(updates: $u) { completedAt } }"
    stats = "todoStats { total pending inProgress completed }"
    assert (
        await refused(api(bulk, u=[{"id": a, "status": "COMPLETED"}, {"id": b, "title": ""}]))
    ).field == "title"
    assert (await api.node("Session", session, stats))["todoStats"]["pending"] == 3
    done, begun = await api(
        bulk,
        u=[{"id": a, "status": "COMPLETED"}, {"id": b, "status": "IN_PROGRESS", "parentId": a}],
    )
    assert (bool(done["completedAt"]), begun["completedAt"]) == (True, None)
    assert list((await api.node("Session", session, stats))["todoStats"].values()) == [3, 1, 1, 1]
    assert (
        await refused(api.mutate("updateTodo", "id", id=a, status="CANCELLED"))
    ).code == "CONFLICT"
    assert await api.node("Todo", a, "subtasks { title }") == {"subtasks": [{"title": "b"}]}

    await api(
        "mutation($s: ID!, $i: [ID!]!) { reorderTodos(sessionId: $s, ids: $i) { id } }",
        s=session,
        i=[c],
    )
    assert [t["id"] for t in (await api.node("Session", session, "todos { id }"))["todos"]] == [
        c,
        a,
        b,
    ]
    await act(api, "deleteTodo", {"id": a}, None)
    assert await api.node("Session", session, "todos { id }") == {"todos": [{"id": c}]}
    await act(api, "closeSession", {"id": session})
    assert (await refused(act(api, "deleteTodo", {"id": c}, None))).reason == "SESSION_CLOSED"


async def test_no_move_of_a_subtask_makes_a_cycle(api, session):
    ids = [(await api.mutate("createTodo", "id", sessionId=session, title=t))["id"] for t in "abcd"]
    chance, parents = random.Random(1), dict.fromkeys(ids)
    for _ in range(25):
        child, parent = chance.choice(ids), chance.choice([*ids, None])
        ancestor = parent
        while ancestor not in (None, child):
            ancestor = parents[ancestor]
        try:
            parents[child] = (
                await api.mutate("updateTodo", "parentId", id=child, parentId=parent)
            )["parentId"]
            assert (ancestor, parents[child]) == (None, parent)
        except ApiError:
            assert ancestor == child


async def test_an_artifact_keeps_its_versions_and_shows_as_messages(api, session):
    artifact = await api.mutate(
        "createArtifact", "id", sessionId=session, title="Plan", content=" One\r\n", type="Plan"
    )
    await api.mutate("updateArtifact", "id", id=artifact["id"], content="Two", changeSummary="More")
    relabelled = await api.mutate(
        "updateArtifact", "version stage tags", id=artifact["id"], stage="FINAL", tags=["A, b", "a"]
    )
    assert relabelled == {"version": 2, "stage": "FINAL", "tags": ["a", "b"]}
    restore = """mutation($id: ID!, $v: Int!) { restoreArtifactVersion(id: $id, version: $v) {
        version content versions { nodes { content } } } }"""
    assert (await refused(api(restore, id=artifact["id"], v=9))).field == "version"
    restored = await api(restore, id=artifact["id"], v=1)
    assert (restored["version"], restored["content"]) == (3, " One\r\n")
    assert [v["content"] for v in restored["versions"]["nodes"]] == [" One\r\n", "Two", " One\r\n"]
    selection = """artifacts(type: "PLAN", stage: FINAL) { totalCount }
        messages { nodes { content { ... on ArtifactContent { version } } } }"""
    seen = await api.node("Session", session, selection)
    assert [message["content"]["version"] for message in seen["messages"]["nodes"]] == [1, 2, 3]
    assert seen["artifacts"] == {"totalCount": 1}
    huge = api.mutate("updateArtifact", "id", id=artifact["id"], content="x" * (2**20 + 1))
    assert (await refused(huge)).code == "PAYLOAD_TOO_LARGE"
    await act(api, "deleteArtifact", artifact, None)
    assert await fetch(api, "Artifact", artifact, "id") is None


async def test_events_are_narrowed_and_kept_from_colleagues(fake_bot, api, session):
    colleague = await new_member(fake_bot.api, fake_bot.id)
    agent = (await api.node("Session", session, "agent { id }"))["agent"]["id"]
    query = """subscription($after: String, $kinds: [WorkspaceEventKind!], $i: ID, $a: ID) {
        workspaceEvents(after: $after, kinds: $kinds, instanceId: $i, agentId: $a) {
            __typename cursor } }"""
    start = await api.cursor_now()
    await api.mutate("createTodo", "id", sessionId=session, title="Mine")
    await api.mutate("createProject", "id", title=unique("Ours"))
    await api.mutate("createArtifact", "id", sessionId=session, title="Mine", content="")
    await api.mutate("createProject", "id", title=unique("Ours"))

    async def first_two(caller, **narrowed):
        kinds = ["TODO_CHANGED", "PROJECT_CHANGED", "ARTIFACT_CHANGED"]
        async with caller.subscribe(query, after=start, kinds=kinds, **narrowed) as events:
            return [(await events.next())["__typename"] for _ in range(2)]

    assert await first_two(api) == ["TodoChanged", "ProjectChanged"]
    assert await first_two(colleague) == ["ProjectChanged"] * 2
    for narrowed in ({"i": fake_bot.id}, {"a": agent}):
        assert await first_two(api, **narrowed) == ["TodoChanged", "ArtifactChanged"]

from tests.support.agents import create_agent, run, team
from tests.support.api import refused, unique
from tests.support.model import Hold, Tool

ROLES = "{ roles { name access isBuiltIn } }"
DELETE_ROLE = "mutation($id: ID!) { deleteRole(id: $id) }"


def create_role(api, **fields):
    fields = {"displayName": unique("Role"), "instructions": "Count things."} | fields
    return api.mutate("createRole", "id name access", **fields)


async def test_a_workspace_has_the_built_in_roles_and_its_own(admin):
    owner, member, _ = await team(admin)
    _, stranger = await admin.new_workspace()
    role = await create_role(owner, displayName=" Data  Analyst ")
    assert [tuple(each.values()) for each in await member(ROLES)] == [
        ("orchestrator", "FULL", True),
        ("planner", "READ_ONLY", True),
        ("coder", "FULL", True),
        ("reviewer", "READ_ONLY", True),
        ("data-analyst", "READ_ONLY", False),
    ]
    assert len(await stranger(ROLES)) == 4
    for each in await member("{ roles { id } }"):
        find = "query($id: ID!) { role(id: $id) { id } }"
        assert await member(find, id=each["id"]) == each
        assert await stranger(find, id=each["id"]) is None
    for name in "DATA analyst", "Coder":
        assert (await refused(create_role(owner, displayName=name))).reason == "NAME_TAKEN"
    assert (await refused(create_role(owner, instructions=" "))).field == "instructions"
    assert (await refused(create_role(member))).code == "FORBIDDEN"
    for api, code in (member, "FORBIDDEN"), (stranger, "NOT_FOUND"):
        widen = api.mutate("updateRole", "id", id=role["id"], access="FULL")
        assert (await refused(widen)).code == code
        assert (await refused(api(DELETE_ROLE, id=role["id"]))).code == code
    changed = await owner.mutate("updateRole", "id name access", id="Data Analyst", access="FULL")
    assert changed == role | {"access": "FULL"}
    assert await owner(DELETE_ROLE, id="data-analyst") == role["id"]
    assert len(await owner(ROLES)) == 4


async def test_only_the_model_of_a_built_in_role_changes(admin):
    _, owner = await admin.new_workspace()
    for model in "test/m2", "test/m1", None:
        await owner.mutate("updateRole", "id", id="planner", model=model)
        assert await owner('{ role(id: "planner") { model } }') == {"model": model}
    widen = owner.mutate("updateRole", "id", id="planner", access="FULL")
    assert (await refused(widen)).reason == "ROLE_BUILT_IN"
    assert (await refused(owner(DELETE_ROLE, id="planner"))).reason == "ROLE_BUILT_IN"


async def test_an_agent_works_only_in_its_allowed_roles(admin, model):
    owner, _, instance = await team(admin, config=model.config())
    await owner.wait_for_status(instance, "RUNNING")
    agent = (await create_agent(owner, instance, allowedRoles=["reviewer"]))["id"]
    for role, reason in ("coder", "ROLE_NOT_ALLOWED"), ("juggler", "ROLE_NOT_FOUND"):
        assert (await refused(owner.session(instance, agentId=agent, role=role))).reason == reason
    session = await owner.session(instance, agentId=agent)
    assert await owner.node("Session", session, "role") == {"role": "reviewer"}
    assert (await refused(owner.send(session, "Go.", role="coder"))).reason == "ROLE_NOT_ALLOWED"


async def test_no_turn_runs_in_a_role_that_is_gone(admin, model):
    owner, _, instance = await team(admin, config=model.config())
    await owner.wait_for_status(instance, "RUNNING")
    role = await create_role(owner)
    session = await owner.session(instance, role=role["name"])
    hold, script = Hold(), model.script("Never.")
    await owner.send(session, model.script(hold, "First.").prompt)
    await hold.reached.wait()
    queued = await owner.send(session, script.prompt, whenBusy="QUEUE")
    await owner(DELETE_ROLE, id=role["id"])
    hold.release()
    turn = await owner.ended(queued)
    assert turn["status"] == "FAILED"
    assert "has been deleted" in turn["error"]
    assert not script.requests
    assert (await refused(owner.send(session, "Again."))).reason == "ROLE_NOT_FOUND"


async def test_a_role_sets_the_real_agents_instructions_model_and_access(real_bot, model):
    api, name = real_bot.api, f"{unique('note')}.txt"
    role = await create_role(api, instructions="Count every heron.", model="test/m2")
    session = await api.session(real_bot.id)

    async def try_to_write(role):
        write = Tool("write", {"path": name, "content": "Three."})
        script = await run(api, session, model.script(write, "Done."), role=role)
        return script, any(real_bot.server.files_named(real_bot.id, name))

    script, is_written = await try_to_write(role["name"])
    assert not is_written
    assert not {"write", "edit", "apply_patch"} & set(script.tool_names())
    assert "Count every heron." in script.system_prompt()
    assert script.requests[-1]["model"] == "m2"

    script, is_written = await try_to_write("Coder")
    assert is_written
    assert "Count every heron." not in script.system_prompt()
    assert script.requests[-1]["model"] == "m1"
    await api(DELETE_ROLE, id=role["id"])

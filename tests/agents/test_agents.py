import pytest
from hypothesis import given
from hypothesis import strategies as st

from models import Agent
from services.common.errors import BadInputError
from services.common.inputs import clean_model
from services.fleet.config.agents import config_for_agents
from tests.support.agents import DELETE_AGENT, create_agent, run, team, visiting_agent
from tests.support.api import refused
from tests.support.model import Tool
from tests.support.model_apis import INPUT_TOKENS
from tests.support.waiting import eventually

FORGET = "mutation($id: ID!, $key: String!) { deleteAgentMemory(agentId: $id, key: $key) }"
AGENT_EVENTS = """subscription($after: String) { workspaceEvents(after: $after) { __typename
    ... on AgentChanged { agentId } ... on AgentDeleted { agentId } } }"""
TOOL = "name visibility unavailableReason"


def remember(api, agent, key, content, **fields):
    selection = "id key category content"
    return api.mutate(
        "setAgentMemory", selection, agentId=agent, key=key, content=content, **fields
    )


def show(api, agent, name, visibility, **fields):
    return api.mutate(
        "setToolVisibility", TOOL, agentId=agent, name=name, visibility=visibility, **fields
    )


async def test_an_agent_is_created_changed_and_deleted(admin):
    owner, _, instance = await team(admin)
    await owner.wait_for_status(instance, "RUNNING")
    selection = "id name displayName soul avatar responseLength allowedRoles status"
    typed = {"displayName": " Zoë  Ops ", "soul": "\ufeffCalm.\r\nKind. ", "avatar": "🦉"}
    agent = await create_agent(owner, instance, selection, allowedRoles=["Coder, planner"], **typed)
    assert agent | {"id": ""} == {
        "id": "",
        "name": "zoe-ops",
        "displayName": "Zoë Ops",
        "soul": "Calm.\nKind.",
        "avatar": "🦉",
        "responseLength": "AUTO",
        "allowedRoles": ["coder", "planner"],
        "status": "IDLE",
    }
    by_name = 'query($i: ID) { agent(id: "@Zoe-Ops", instanceId: $i) { id } }'
    assert await owner(by_name, i=instance) == {"id": agent["id"]}
    changed = await owner.mutate(
        "updateAgent", selection, id=agent["id"], displayName="Zed", soul=None, allowedRoles=None
    )
    assert changed == agent | {"displayName": "Zed", "soul": None, "allowedRoles": None}

    main, _ = (await owner.instance(instance, "agents { id }"))["agents"]
    assert (await refused(owner(DELETE_AGENT, id=main["id"]))).reason == "MAIN_AGENT"
    session = await owner.session(instance, agentId=agent["id"])
    assert await owner(DELETE_AGENT, id=agent["id"]) == agent["id"]
    assert (await refused(owner.send(session, "Hello?"))).reason == "SESSION_CLOSED"
    await owner.change("stop", instance)
    left = await owner.instance(instance, "agents { name status }")
    assert left["agents"] == [{"name": "main", "status": "OFFLINE"}]


async def test_changes_to_agents_are_announced(admin):
    owner, member, instance = await team(admin)
    async with member.subscribe(AGENT_EVENTS, after=await member.cursor_now()) as stream:
        agent = (await create_agent(owner, instance))["id"]
        await owner(DELETE_AGENT, id=agent)
        await stream.until(lambda event: event == {"__typename": "AgentDeleted", "agentId": agent})
    assert {"__typename": "AgentChanged", "agentId": agent} in stream.seen


async def test_bad_input_names_its_field(admin):
    instance = await admin.create_instance()
    for field, value, code in [
        ("displayName", " ", "BAD_USER_INPUT"),
        ("displayName", "Everyone", "BAD_USER_INPUT"),
        ("displayName", "MAIN", "CONFLICT"),
        ("soul", "x" * 40_000, "PAYLOAD_TOO_LARGE"),
        ("model", "sonnet", "BAD_USER_INPUT"),
        ("model", "test/${HOME}", "BAD_USER_INPUT"),
        ("avatar", "pictures/me.png", "BAD_USER_INPUT"),
        ("allowedRoles", [], "BAD_USER_INPUT"),
        ("allowedRoles", ["juggler"], "BAD_USER_INPUT"),
    ]:
        error = await refused(create_agent(admin, instance, **{field: value}))
        assert (error.field, error.code) == (field, code)


async def test_members_read_agents_and_owners_change_them(admin):
    owner, member, instance = await team(admin)
    _, stranger = await admin.new_workspace()
    agent = (await create_agent(owner, instance))["id"]
    await remember(owner, agent, "tea", "Green.")
    seen = await member.node("Agent", agent, "memories { nodes { content } }")
    assert seen["memories"]["nodes"] == [{"content": "Green."}]
    assert await stranger("query($id: ID!) { agent(id: $id) { id } }", id=agent) is None
    for api, code in (member, "FORBIDDEN"), (stranger, "NOT_FOUND"):
        for call in (
            create_agent(api, instance),
            api.mutate("updateAgent", "id", id=agent, soul="Rude."),
            api(DELETE_AGENT, id=agent),
            remember(api, agent, "tea", "Black."),
            api(FORGET, id=agent, key="tea"),
            show(api, agent, "read", "DISABLED"),
        ):
            assert (await refused(call)).code == code


async def test_memories_are_kept_by_key_and_category_within_a_limit(admin):
    agent = (await create_agent(admin, await admin.create_instance()))["id"]
    first = await remember(admin, agent, "Café order", "Mocha.", category=" Food ")
    second = await remember(admin, agent, "CAFE\u0301  ORDER", "Latte.")
    assert (second["id"], second["category"]) == (first["id"], "food")
    assert (await remember(admin, agent, "名前", "太郎"))["category"] == "core"
    listed = await admin.node("Agent", agent, 'memories(category: "FOOD") { nodes { content } }')
    assert listed["memories"]["nodes"] == [{"content": "Latte."}]
    assert await admin(FORGET, id=agent, key="café order") == first["id"]
    assert (await refused(admin(FORGET, id=agent, key="café order"))).code == "NOT_FOUND"
    for number in range(8):
        await remember(admin, agent, str(number), "x" * 8000)
    assert (await refused(remember(admin, agent, "more", "x" * 8000))).reason == "LIMIT_REACHED"
    figures = await admin.node("Agent", agent, "statistics { memoryCount memoryUsedPercent }")
    assert figures["statistics"] == {"memoryCount": 9, "memoryUsedPercent": 97.7}


async def test_statistics_and_prompts_cover_only_the_viewers_sessions(admin, model):
    owner, member, instance = await team(admin, config=model.config())
    await owner.wait_for_status(instance, "RUNNING")
    private = await owner.session(instance)
    await run(owner, private, model.script("One."))
    selection = """agents { id prompt { sessionId }
        statistics { sessionCount turnCount messageCount inputTokens lastActiveAt } }"""
    (seen,) = (await member.instance(instance, selection))["agents"]
    assert not any(seen["statistics"].values())
    assert seen["prompt"] == {"sessionId": None}
    other = member.node("Agent", seen["id"], f'prompt(sessionId: "{private}") {{ text }}')
    assert (await refused(other)).code == "NOT_FOUND"

    await run(member, await member.session(instance), model.script("Two."))
    for api, count in (member, 1), (owner, 2):
        figures = (await api.instance(instance, selection))["agents"][0]["statistics"]
        assert figures.pop("lastActiveAt")
        assert figures.pop("inputTokens") == count * INPUT_TOKENS
        assert set(figures.values()) == {count}


async def test_the_real_agent_has_its_persona_memories_model_and_folder(real_bot, model):
    api = real_bot.api
    persona = {"soul": "Speaks like an owl.", "backstory": "Raised in Tartu.", "model": "Test/M2"}
    async with visiting_agent(real_bot, responseLength="SHORT", **persona) as agent:
        await remember(api, agent, "door code", "It is 4711.")
        session = await api.session(real_bot.id, agentId=agent)
        write = Tool("write", {"path": "owl-note.txt", "content": "Hoot."})
        first = await run(api, session, model.script(write, "Done."))
        for told in "like an owl", "in Tartu", "door code: It is 4711.", "a few sentences":
            assert told in first.system_prompt()
        assert first.requests[-1]["model"] == "m2"
        (note,) = real_bot.server.files_named(real_bot.id, "owl-note.txt")
        assert note.parent.parent.name == "agents"

        selection = """prompt { text sections { title }
            measured { systemPromptCharacters parts { kind name characters } }
            budget { model contextWindow usedTokens } }"""
        prompt = (await api.node("Agent", agent, selection))["prompt"]
        assert prompt["text"] in first.system_prompt()
        assert {"title": "Memories"} in prompt["sections"]
        size = prompt["measured"]["systemPromptCharacters"]
        assert size == pytest.approx(len(first.system_prompt()), rel=0.1)
        parts = {(part["kind"], part["name"]) for part in prompt["measured"]["parts"]}
        assert {("FILE", "AGENTS.md"), ("TOOL", "write")} <= parts
        assert prompt["budget"].pop("usedTokens") >= INPUT_TOKENS
        assert prompt["budget"] == {"model": "test/m2", "contextWindow": 2_000_000}

        await api(FORGET, id=agent, key="door code")
        await api.mutate("updateAgent", "id", id=agent, soul="Speaks like a crow.", model=None)
        second = await run(api, session, model.script("Caw."))
        assert "like a crow" in second.system_prompt()
        assert "It is 4711" not in second.system_prompt()
        assert second.requests[-1]["model"] == "m1"

        main = await run(api, await api.session(real_bot.id), model.script("Hello."))
        assert "like a crow" not in main.system_prompt()
    await eventually(lambda: not note.exists())


async def test_the_real_agent_loses_and_regains_tools_and_skills(real_bot, model):
    api = real_bot.api
    async with visiting_agent(real_bot) as agent:
        listed = await api.node("Agent", agent, f"tools {{ {TOOL} }} skills {{ {TOOL} }}")
        session = await api.session(real_bot.id, agentId=agent)
        before = await run(api, session, model.script("Ready."))
        enabled = [tool["name"] for tool in listed["tools"] if tool["visibility"] == "ENABLED"]
        assert enabled == before.tool_names()
        skill, kept, *_ = (s["name"] for s in listed["skills"] if s["visibility"] == "ENABLED")
        assert f"<name>{skill}</name>" in before.system_prompt()

        assert (await show(api, agent, " Edit ", "DISABLED"))["visibility"] == "DISABLED"
        assert (await show(api, agent, skill, "DISABLED", kind="SKILL"))["visibility"] == "DISABLED"
        await show(api, agent, "roost__start_task", "DISABLED")
        without = await run(api, session, model.script("Less."))
        assert set(before.tool_names()) - set(without.tool_names()) == {"edit", "roost__start_task"}
        assert f"<name>{skill}</name>" not in without.system_prompt()
        assert f"<name>{kept}</name>" in without.system_prompt()

        assert (await refused(show(api, agent, "gateway", "ENABLED"))).reason == "TOOL_UNAVAILABLE"
        assert (await refused(show(api, agent, "juggle", "DISABLED"))).code == "NOT_FOUND"
        assert "toolSearch" in (await refused(show(api, agent, "edit", "ON_DEMAND"))).message

        await show(api, agent, "edit", "ENABLED")
        await show(api, agent, "roost__start_task", "ENABLED")
        await show(api, agent, skill, "ENABLED", kind="SKILL")
        again = await run(api, session, model.script("More."))
        assert again.tool_names() == before.tool_names()
        assert f"<name>{skill}</name>" in again.system_prompt()


async def test_tools_are_on_demand_where_the_real_instance_searches_for_them(real_bot, model):
    api = real_bot.api
    await api.configure(real_bot.id, model.config(tools={"toolSearch": {"mode": "tools"}}))
    tools = (await api.instance(real_bot.id, f"agents {{ tools {{ {TOOL} }} }}"))["agents"][0]
    visibility = {tool["name"]: tool["visibility"] for tool in tools["tools"]}
    script = await run(api, await api.session(real_bot.id), model.script("Ready."))
    direct = {name for name in script.tool_names() if not name.startswith("tool_")}
    assert not direct ^ {name for name in visibility if visibility[name] == "ENABLED"}
    assert visibility["memory_search"] == "ON_DEMAND"


async def test_the_real_instance_lists_its_models_and_commands(real_bot):
    selection = "models { qualifiedName isDefault } commands { name aliases }"
    offered = await real_bot.api.instance(real_bot.id, selection)
    assert {"qualifiedName": "test/m1", "isDefault": True} in offered["models"]
    assert {"name": "help", "aliases": ["/help"]} in offered["commands"]
    error = await refused(create_agent(real_bot.api, real_bot.id, model="test/m9"))
    assert error.reason == "MODEL_NOT_FOUND"


def test_an_agents_settings_keep_the_limits_of_the_instances_config():
    main = Agent(gateway_id="main", disabled_tools="edit", allowed_skills="a\nb", model="x/y")
    config = {
        "agents": {
            "defaults": {"skills": ["b", "c"], "modelPolicy": {"allow": ["x/z"]}},
            "entries": {"main": {"tools": {"deny": ["write"]}}},
        }
    }
    entry = config_for_agents([main], config)["agents"]["entries"]["main"]
    assert entry == {"tools": {"deny": ["write", "edit"]}, "skills": ["b"]}


@given(st.text("aB1/ ${}.-\né", max_size=12))
def test_a_model_is_refused_or_plain(typed):
    try:
        model = clean_model(typed)
    except BadInputError:
        return
    assert clean_model(model) == model
    assert not set(model or "") & set("${} \n")

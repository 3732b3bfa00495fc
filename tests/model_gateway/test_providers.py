"""A workspace's providers, and an instance's access to them."""

import json

import pytest

from tests.support.api import refused, unique
from tests.support.billing import agents_environment, calls_of, config_with
from tests.support.databases import free_port
from tests.support.sessions import act

KEY = "sk-a-key-of-the-workspace"
PROVIDER = "id name source api baseUrl maskedKey problem instance { id } models { name }"
LISTED = f"{{ modelProviders {{ {PROVIDER} health {{ status }} }} }}"
TEST = "ok error models { name contextWindow } provider { problem models { name } }"
NAMED = [{"name": "m1"}]  # so that Roost does not ask the provider
on_sqlite = pytest.mark.databases("sqlite")


async def test_one_mutation_gives_every_instance_a_provider(server, admin, model):
    workspace, owner = await admin.new_workspace()
    gateway = await admin.running_instance(workspaceId=workspace)
    direct = await admin.running_instance(workspaceId=workspace, modelAccess="DIRECT")
    fields = {"name": " My Ollama", "baseUrl": model.url.removesuffix("v1"), "apiKey": f"{KEY}\n"}
    created = await admin.mutate("createModelProvider", PROVIDER, workspaceId=workspace, **fields)
    assert created == {
        "id": created["id"],
        "name": "my-ollama",
        "source": "WORKSPACE",
        "api": "OPENAI_CHAT_COMPLETIONS",
        "baseUrl": model.url,
        "maskedKey": "****pace",
        "problem": None,
        "instance": None,
        "models": NAMED,
    }
    for instance in (gateway, direct):
        turn = await owner.ask(instance, (script := model.script("Hi.")).prompt)
        assert await owner.turn(turn, "model usage { totalTokens unpricedCalls }") == {
            "model": "my-ollama/m1",
            "usage": {"totalTokens": 120, "unpricedCalls": 1},
        }
        assert script.headers[0]["authorization"] == f"Bearer {KEY}"
    assert [KEY in agents_environment(server, i).values() for i in (gateway, direct)] == [
        False,
        True,
    ]
    assert await owner(LISTED) == [created | {"health": {"status": "UP"}}]

    processes = server.runner_state(gateway)
    await owner.mutate("updateModelProvider", "id", id=created["id"], apiKey="sk-next")
    await owner.ask(gateway, (script := model.script("Hi.")).prompt)
    assert script.headers[0]["authorization"] == "Bearer sk-next"
    assert (server.runner_state(gateway), len(await calls_of(owner))) == (processes, 2)
    await act(owner, "deleteModelProvider", created["id"], "")
    assert (await owner.turn(await owner.ask(gateway, "Hi"), "model"))["model"] == "roost/offline"


@on_sqlite
@pytest.mark.parametrize("api", ["ANTHROPIC_MESSAGES", "OPENAI_RESPONSES", "GEMINI"])
async def test_a_test_tells_a_refused_key_and_then_the_models(admin, model, api):
    workspace, owner = await admin.new_workspace()
    model.revoked_keys.add(key := unique("sk-not-yet"))
    fields = {"name": "p", "api": api, "baseUrl": model.url.removesuffix("/v1"), "apiKey": key}
    created = await admin.mutate("createModelProvider", PROVIDER, workspaceId=workspace, **fields)
    failed = await act(owner, "testModelProvider", created["id"], TEST)
    assert (failed["ok"], created["models"]) == (False, [])
    assert failed["error"] == created["problem"]
    assert failed["error"] == "p answered HTTP 401: Incorrect API key provided: [guarded]"
    model.revoked_keys.remove(key)
    assert await act(owner, "testModelProvider", created["id"], TEST) == {
        "ok": True,
        "error": None,
        "models": [{"name": "m1", "contextWindow": 500_000}],
        "provider": {"problem": None, "models": NAMED},
    }


@on_sqlite
async def test_an_address_needs_the_right_to_it_and_a_key_stays_with_its_own(server, admin, model):
    workspace, owner = await admin.new_workspace()

    async def create(api, **fields):
        fields = {"name": "p", "baseUrl": model.url, "models": NAMED} | fields
        return await api.mutate("createModelProvider", "id", workspaceId=workspace, **fields)

    async def update(**fields):
        return await owner.mutate("updateModelProvider", "baseUrl", id=provider["id"], **fields)

    assert (await refused(create(owner))).code == "FORBIDDEN"
    assert "own services" in (await refused(create(admin, baseUrl=server.url))).message
    for field, value in (
        ("name", "a/b"),
        ("name", "roost"),
        ("baseUrl", None),
        ("baseUrl", "localhost:11434"),
        ("baseUrl", f"{model.url}?key=1"),
        ("baseUrl", model.url.replace("//", "//ada:secret@")),
        ("apiKey", "sk-1\nsk-2"),
        ("models", [{"name": "${HOME}"}]),
    ):
        assert (await refused(create(admin, **{field: value}))).field == field
    provider = await create(admin, apiKey=KEY)
    assert (await refused(create(admin))).reason == "NAME_TAKEN"

    other_origin = model.url.replace("127.0.0.1", "localhost")
    assert (await refused(update(baseUrl=other_origin))).field == "apiKey"
    assert (await refused(update(baseUrl=other_origin, apiKey="mine"))).code == "FORBIDDEN"
    assert await update(baseUrl=f"{model.url}/x/chat/completions") == {"baseUrl": f"{model.url}/x"}
    member, (_, stranger) = await owner.new_user(), await admin.new_workspace()
    assert (await refused(member(LISTED))).code == "FORBIDDEN"
    for api in (member, stranger):
        assert await api.node("ModelProvider", provider["id"], "name") is None


@on_sqlite
async def test_credentials_and_configs_are_providers_too(admin, model):
    workspace, owner = await admin.new_workspace()
    instance = await admin.create_instance(workspaceId=workspace, config=model.config("${NO_KEY}"))
    await owner.mutate("setCredential", "id", key="OPENROUTER_API_KEY", value=KEY)
    await owner.mutate("setCredential", "id", key="GROQ_API_KEY", value=KEY, instanceId=instance)
    shared, override, written = listed = await owner(LISTED)
    assert [(each["name"], each["source"], each["instance"]) for each in listed] == [
        ("openrouter", "CREDENTIAL", None),
        ("groq", "CREDENTIAL", {"id": instance}),
        ("test", "CONFIG", {"id": instance}),
    ]
    for each in listed:
        assert await owner.node("ModelProvider", each["id"], "name") == {"name": each["name"]}
    assert "NO_KEY" in written["problem"]
    await owner.mutate("setCredential", "id", key="NO_KEY", value=KEY)
    assert (await act(owner, "testModelProvider", written["id"], "ok")) == {"ok": True}
    error = await refused(act(owner, "deleteModelProvider", written["id"], ""))
    assert error.reason == "DEFINED_ELSEWHERE"

    changed = await owner.mutate(
        "updateModelProvider", "maskedKey", id=shared["id"], apiKey="x" * 20
    )
    await act(owner, "deleteModelProvider", override["id"], "")
    assert changed == {"maskedKey": "****xxxx"}
    query = "query($i: ID) { credentials(instanceId: $i) { key } }"
    assert await owner(query, i=instance) == [{"key": "NO_KEY"}, {"key": "OPENROUTER_API_KEY"}]


@on_sqlite
async def test_an_administrator_switches_to_direct_for_what_cannot_be_carried(server, team, model):
    admin, owner, instance = server.admin, team.owner, team.instance
    config = config_with(model, aws={"api": "bedrock-converse-stream", "baseUrl": model.url})
    error = await refused(admin.configure(instance, config))
    assert "models.providers.aws: Its API is bedrock" in error.message
    assert "DIRECT" in (await refused(admin.create_instance(config=config))).message

    async def switch(api, access):
        return await api.mutate("updateInstance", "modelAccess", id=instance, modelAccess=access)

    assert (await refused(switch(owner, "DIRECT"))).code == "FORBIDDEN"
    assert (await refused(owner.create_instance(modelAccess="DIRECT"))).code == "FORBIDDEN"
    assert await switch(admin, "DIRECT") == {"modelAccess": "DIRECT"}
    await admin.configure(instance, config)
    session = await owner.session(instance)
    assert (await refused(owner.send(session, "Hi", limits={"tokens": 5}))).field == "limits"
    assert (await refused(switch(owner, "GATEWAY"))).reason == "INVALID_CONFIG"
    turns = [await owner.send(session, "Hi", wait=True)]
    await admin.configure(instance, json.dumps(json.loads(model.config())))
    await switch(owner, "GATEWAY")
    turns.append(await owner.send(session, "Hi", wait=True))
    selection = "usage { totalTokens } modelCalls { totalCount }"
    assert [await owner.turn(turn, selection) for turn in turns] == [
        {"usage": {"totalTokens": 120}, "modelCalls": {"totalCount": count}} for count in (0, 1)
    ]


@on_sqlite
async def test_a_provider_that_cannot_be_reached_is_explained_in_plain_words(admin, model):
    workspace, _ = await admin.new_workspace()
    port = free_port()
    for name, url, cause in (
        ("down", f"http://127.0.0.1:{port}", f"cannot be reached: nothing listens on port {port}."),
        ("plain", model.url.replace("http:", "https:"), "If it speaks plain HTTP, use http://"),
    ):
        fields = {"name": name, "baseUrl": url, "workspaceId": workspace}
        assert cause in (await admin.mutate("createModelProvider", "problem", **fields))["problem"]

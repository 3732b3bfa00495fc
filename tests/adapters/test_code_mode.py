"""Where a config can turn on Code Mode, which runs past approvals, roles and tool policy."""

import json

import pytest

from tests.support.agents import create_agent

ON = {"codeMode": True}
FREE = {"exec": {"mode": "full"}}


def has_code_mode(config, agent="main", model="a/b"):
    """By OpenClaw's order of precedence. Where nothing is set, it goes by the model's name."""
    agents = config["agents"]
    entry = agents.get("entries", {}).get(agent, {})
    places = (
        entry.get("models", {}).get(model, {}),
        entry.get("tools", {}),
        agents["defaults"].get("models", {}).get(model, {}),
        config["tools"],
    )
    return bool(next((place["codeMode"] for place in places if "codeMode" in place), "auto"))


async def rendered(server, instance):
    assert (await server.admin.ask(instance, "Is the config in place?"))["status"] == "COMPLETED"
    return json.loads((server.folder(instance) / "openclaw.json").read_text())


@pytest.mark.databases("sqlite")
async def test_only_an_agent_that_nothing_restricts_can_have_it(server, admin, model):
    instance = await admin.create_instance(config=model.config(tools=FREE))
    main = (await admin.instance(instance, "agents { id }"))["agents"][0]["id"]
    await admin.mutate("updateAgent", "id", id=main, allowedRoles=["coder", "orchestrator"])
    assert not has_code_mode(await rendered(server, instance))

    per_model = {"models": {"a/b": ON}}
    wishes = (
        {"tools": ON},
        {"tools": {"codeMode": {"enabled": "auto"}}},
        {"tools": {}, "agents": {"defaults": per_model}},
        {"tools": {}, "agents": {"entries": {"main": {"tools": ON}}}},
        {"tools": {}, "agents": {"entries": {"main": per_model}}},
    )
    for wish in wishes:
        for shell in ({}, {"exec": {"mode": "deny"}}, FREE):
            await admin.configure(instance, model.config(**wish | {"tools": wish["tools"] | shell}))
            assert has_code_mode(await rendered(server, instance)) is (shell == FREE), (wish, shell)

    saved = await admin.configure(instance, model.config(tools=ON | FREE))
    assert ["Code Mode stays off" in warning["message"] for warning in saved["warnings"]] == [True]
    await create_agent(admin, instance)
    config = await rendered(server, instance)
    assert [has_code_mode(config, name) for name in config["agents"]["entries"]] == [True, False]
    await admin.mutate("updateAgent", "id", id=main, allowedRoles=["coder", "planner"])
    assert not has_code_mode(await rendered(server, instance))

"""The real OpenClaw, in a sandbox, from its import to a restore."""

import json

import pytest

from tests.support.client import Client
from tests.support.lifecycle import (
    get_file,
    last_operation,
    notices_in,
    put_file,
    remembered,
    restore,
    take_snapshot,
    write_tree,
)
from tests.support.model import Tool
from tests.support.sandbox import sandboxing
from tests.support.waiting import eventually
from tests.support.work import create_webhook, finished, post_as_github


@pytest.mark.real
@pytest.mark.timeout(1500)  # the agent starts four times
async def test_an_agent_moves_in_sleeps_wakes_is_cloned_and_is_restored(
    new_server, model, internet, tmp_path
):
    internet.proxied.clear()
    server = await new_server(real=True, **sandboxing(tmp_path, internet)).start()
    api = server.admin
    config = json.loads(model.config(api_key="the-providers-own-key")) | {
        "meta": {"lastTouchedAt": "2026-02-11T10:00:00.000Z"},
        "agents": {"list": [{"id": "main", "default": True}, {"id": "scout"}]},
        "channels": {"telegram": {"botToken": "123456:the-token-of-the-bot", "streamMode": "off"}},
    }
    files = {
        "openclaw.json": json.dumps(config),
        "workspace/SOUL.md": "You speak like a lighthouse keeper.",
        "skills/brew/SKILL.md": "---\nname: brew\ndescription: Brews oolong.\n---\n",
    }
    home = write_tree(tmp_path / "keeper", files)
    roost = Client(tmp_path, ROOST_URL=server.url, ROOST_TOKEN=api.token)
    await roost("import", str(home), "--yes", timeout=600)
    instance = (await api.instance("keeper"))["id"]
    await api.mutate("createAgent", "id", instanceId=instance, displayName="Cook")

    session = await api.session(instance)
    writing = model.script(Tool("write", {"path": "log.txt", "content": "Calm sea"}), "Logged.")
    await api.send(session, f"Apples first. {writing.prompt}")
    history = await remembered(api, model, session, whenBusy="QUEUE")
    assert all(words in history for words in ("Apples", "lighthouse keeper", "Brews oolong"))
    snapshot = await take_snapshot(api, instance)
    assert snapshot["warnings"] == []
    await api.ended(await api.send(session, "Pears later."))
    await put_file(api, instance, "log.txt", "Storm")

    hooked = model.script(Tool("read", {"path": "log.txt"}), "Read.")
    hook = await create_webhook(api, instance, hooked.prompt, source="GITHUB")
    await api.mutate("updateInstance", "id", id=instance, sleepAfterSeconds=1)
    await api.wait_for_status(instance, "ASLEEP")
    assert server.processes(instance) == []
    task = {"id": (await post_as_github(server, hook, b"{}")).json()["taskId"]}
    await api.mutate("updateInstance", "id", id=instance, sleepAfterSeconds=None)
    await eventually(lambda: hooked.requests, 2 * server.start_timeout)
    assert ((await finished(api, task))["result"], hooked.tool_results()) == ("Read.", ["Storm"])
    assert "Pears" in await remembered(api, model, session)

    clone = (await api.mutate("cloneInstance", "id", instanceId=instance, displayName="Twin"))["id"]
    assert (await last_operation(api, clone))["status"] == "SUCCEEDED"
    history = await remembered(api, model, await api.session(clone))
    assert all(words in history for words in ("lighthouse keeper", "Brews oolong"))
    assert await get_file(api, clone, "log.txt") == "Storm"
    agents = (await api.instance(clone, "agents { name }"))["agents"]
    assert [agent["name"] for agent in agents] == ["main", "scout", "cook"]
    await api.delete_instance(clone)

    assert (await restore(api, snapshot))["status"] == "SUCCEEDED"
    history = await remembered(api, model, session)
    assert ("Apples" in history, "Pears" in history) == (True, False)
    assert await get_file(api, instance, "log.txt") == "Calm sea"
    assert len(await notices_in(api, session)) == 1
    assert not [line for line in internet.proxied if "telegram" in line]

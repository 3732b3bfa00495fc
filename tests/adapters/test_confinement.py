"""What the real OpenClaw may do on the local backend."""

import json

import pytest

from tests.support.model import PNG, Tool


async def test_file_tools_stay_in_the_workspace(real_bot, model):
    # A config cannot lift the confinement, nor move the gateway.
    config = model.config(tools={"fs": {"workspaceOnly": False}}, gateway={"bind": "lan"})
    real, instance = real_bot.server, real_bot.id
    await real.admin.configure(instance, config)
    key_file, planted = real.data_dir / "secret.key", real.data_dir / "planted"
    (real.folder(instance) / "workspace" / "link").symlink_to(key_file)
    picture = real.data_dir / "private.png"
    picture.write_bytes(PNG)
    patch = f"*** Begin Patch\n*** Add File: {planted}\n+x\n*** End Patch"
    script = model.script(
        Tool("read", {"path": str(key_file)}),
        Tool("read", {"path": "../../../secret.key"}),
        Tool("read", {"path": "link"}),
        Tool("ls", {"path": str(real.data_dir)}),
        Tool("write", {"path": str(planted), "content": "x"}),
        Tool("apply_patch", {"input": patch}),
        Tool("view_image", {"path": str(picture)}),
        Tool("web_fetch", {"url": real.url.replace("/graphql", "/health")}),
        "Done.",
    )
    assert (await real.admin.ask(instance, script.prompt))["content"] == "Done."
    results = "\n".join(script.tool_results())
    assert len(script.tool_results()) == 8
    assert key_file.read_text().strip() not in results
    assert "roost.db" not in results
    assert "healthy" not in results
    assert "data:image" not in json.dumps(script.requests)
    assert not planted.exists()
    # A new release of OpenClaw may bring tools that need withholding.
    assert [name for name in script.tool_names() if not name.startswith("roost__")] == [
        *(
            "agents_list",
            "agents_wait",
            "apply_patch",
            "create_goal",
            "edit",
            "exec",
            "get_goal",
            "ls",
        ),
        *("memory_get", "memory_search", "process", "progress_card", "read", "session_status"),
        *(
            "sessions_history",
            "sessions_list",
            "sessions_search",
            "sessions_send",
            "sessions_spawn",
        ),
        *("sessions_yield", "subagents", "update_goal", "view_image", "web_fetch", "web_search"),
        "write",
    ]
    assert real.addresses() - {"::1"} == {"127.0.0.1"}


@pytest.mark.parametrize("options", [{}, {"visible": True}])
async def test_a_sub_agent_cannot_be_started_outside_the_workspace(real_bot, model, options):
    if options:  # nor can a config take the plugin away
        config = model.config(plugins={"deny": ["Roost-Confinement"]})
        await real_bot.api.configure(real_bot.id, config)
    key_file = real_bot.server.data_dir / "secret.key"
    child = model.script(Tool("read", {"path": "secret.key"}), "Got it.")
    spawn = Tool("sessions_spawn", {"task": child.prompt, "cwd": str(key_file.parent)} | options)
    parent = model.script(spawn, "Sent.")
    turn = await real_bot.api.ask(real_bot.id, parent.prompt)
    assert "Not available on this instance: cwd" in parent.tool_results()[0]
    assert await real_bot.api.turn(turn, "childRuns { totalCount }") == {
        "childRuns": {"totalCount": 0}
    }


async def test_a_config_can_free_the_shell_or_take_it_away(real_bot, model):
    async def try_command(mode):
        await real_bot.api.configure(real_bot.id, model.config(tools={"exec": {"mode": mode}}))
        script = model.script(Tool("exec", {"command": "echo $((6 * 7))"}), "Done.")
        await real_bot.api.ask(real_bot.id, script.prompt)
        return script.tool_results()

    assert await try_command("full") == ["42"]
    assert await try_command("deny") == ["Tool exec not found"]

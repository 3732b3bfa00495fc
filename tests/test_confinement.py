"""What the real OpenClaw may do on the local backend."""

import json

import pytest

from tests.support.model import PNG, Tool

pytestmark = pytest.mark.real


@pytest.fixture
async def real(new_server):
    return await new_server(real=True).start()


async def test_by_default_tools_stay_in_the_workspace_and_there_is_no_shell(real, model):
    # A config cannot lift the confinement, nor move the gateway.
    config = model.config(tools={"fs": {"workspaceOnly": False}}, gateway={"bind": "lan"})
    instance = await real.admin.running_instance(config=config)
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
        Tool("exec", {"command": f"touch {planted}"}),
        Tool("view_image", {"path": str(picture)}),
        Tool("web_fetch", {"url": real.url.replace("/graphql", "/health")}),
        "Done.",
    )
    assert (await real.admin.ask(instance, script.prompt))["content"] == "Done."
    results = "\n".join(script.tool_results())
    assert len(script.tool_results()) == 9
    assert key_file.read_text().strip() not in results
    assert "roost.db" not in results
    assert "healthy" not in results
    assert "data:image" not in json.dumps(script.requests)
    assert not planted.exists()
    # A new release of OpenClaw may bring tools that need withholding.
    assert script.tool_names() == [
        *("agents_list", "agents_wait", "apply_patch", "create_goal", "edit", "get_goal", "ls"),
        *("memory_get", "memory_search", "progress_card", "read", "session_status"),
        *("sessions_history", "sessions_list", "sessions_search", "sessions_send"),
        *("sessions_yield", "subagents", "update_goal", "view_image", "web_fetch", "web_search"),
        "write",
    ]
    addresses = {c.laddr.ip for process in real.processes() for c in process.net_connections()}
    assert addresses <= {"127.0.0.1", "::1"}


async def test_a_config_can_turn_the_shell_on(real, model):
    instance = await real.admin.running_instance(
        config=model.config(tools={"exec": {"mode": "full"}})
    )
    script = model.script(Tool("exec", {"command": "echo $((6 * 7))"}), "Done.")
    await real.admin.ask(instance, script.prompt)
    assert script.tool_results() == ["42"]

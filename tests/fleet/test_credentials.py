import json

import pytest

from services.adapters.openclaw.config import DEFAULT_MODELS, render_config
from tests.support.api import refused
from tests.support.model import Hold

pytestmark = pytest.mark.databases("sqlite")


async def key_that_reaches_the_model(admin, model, instance):
    script = model.script("Hi.")
    assert (await admin.ask(instance, script.prompt))["status"] == "COMPLETED"
    return script.headers[0]["authorization"].removeprefix("Bearer ")


@pytest.mark.databases("sqlite", "postgres")
async def test_the_next_turn_uses_a_new_key_and_an_override_wins(server, admin, model):
    workspace, owner = await admin.new_workspace()
    config = model.config(api_key="${TEAM_KEY}")
    plain, special = [
        await admin.running_instance(workspaceId=workspace, config=config) for _ in range(2)
    ]
    stored = await owner.mutate(
        "setCredential", "key masked instanceId", key=" team_key", value="\ufeffsk-for-everyone\r\n"
    )
    assert stored == {"key": "TEAM_KEY", "masked": "****yone", "instanceId": None}
    override = await owner.mutate(
        "setCredential", "masked instanceId", key="TEAM_KEY", value="short", instanceId=special
    )
    assert override == {"masked": "****", "instanceId": special}
    assert await key_that_reaches_the_model(admin, model, plain) == "sk-for-everyone"
    assert await key_that_reaches_the_model(admin, model, special) == "short"

    untouched = server.runner_state(special)
    await owner.mutate("setCredential", "key", key="TEAM_KEY", value="sk-second-edition")
    assert await key_that_reaches_the_model(admin, model, plain) == "sk-second-edition"
    assert server.runner_state(special) == untouched


@pytest.mark.parametrize("access", ["GATEWAY", "DIRECT"])
async def test_a_new_key_cuts_no_running_turn(admin, model, access):
    workspace, owner = await admin.new_workspace()
    await owner.mutate("setCredential", "key", key="A_KEY", value="old")
    config, hold = model.config(api_key="${A_KEY}"), Hold()
    instance = await admin.running_instance(
        workspaceId=workspace, config=config, modelAccess=access
    )
    running = await admin.send(await admin.session(instance), model.script(hold, "Whole.").prompt)
    await hold.reached.wait()
    await admin.mutate("setCredential", "key", key="A_KEY", value="new", instanceId=instance)
    script = model.script("Later.")
    waiting = await admin.send(await admin.session(instance), script.prompt)
    hold.release()
    assert (await admin.ended(running))["content"] == "Whole."
    assert (await admin.ended(waiting))["content"] == "Later."
    assert script.headers[0]["authorization"] == "Bearer new"


@pytest.mark.parametrize(
    "key", ["NODE_OPTIONS", "LD_PRELOAD", "PATH", "OPENCLAW_GATEWAY_TOKEN", "A B", "A=B", ""]
)
async def test_keys_that_would_steer_the_process_are_refused(admin, key):
    error = await refused(admin.mutate("setCredential", "key", key=key, value="x"))
    assert (error.code, error.field) == ("BAD_USER_INPUT", "key")


async def test_only_an_administrator_can_run_code_on_a_local_server(admin):
    _, owner = await admin.new_workspace()
    assert (await refused(owner.create_instance(config="{ tools: {} }"))).code == "FORBIDDEN"
    attempt = owner.mutate("setCredential", "key", key="GIT_SSH_COMMAND", value="x")
    assert (await refused(attempt)).code == "FORBIDDEN"


async def test_keys_are_seeded_at_the_first_start_and_stored_encrypted(new_server, model):
    secret = "sk-ant-seeded-at-first-start"
    server = new_server(ANTHROPIC_API_KEY="sk-in\ntwo")
    assert "ANTHROPIC_API_KEY cannot be used: `value` holds a line break" in await server.refusal()
    server.environment["ANTHROPIC_API_KEY"] = f'"{secret}"'  # as `docker --env-file` leaves it
    await server.start()
    assert await server.admin("{ credentials { masked } }") == [{"masked": "****tart"}]
    server.environment["ANTHROPIC_API_KEY"] = "ignored at later starts"
    await server.restart()
    config = model.config(api_key="${ANTHROPIC_API_KEY}")
    instance = await server.admin.running_instance(config=config)
    assert await key_that_reaches_the_model(server.admin, model, instance) == secret

    default = await server.admin.running_instance()
    rendered = json.loads((server.folder(default) / "openclaw.json").read_text())
    assert rendered["agents"]["defaults"]["model"]["primary"].startswith("anthropic/")

    user = await server.admin.new_user()
    await server.stop()
    files = [server.log_file, *(path for path in server.data_dir.rglob("*") if path.is_file())]
    everything = b"".join(path.read_bytes() for path in files)
    for plain in (secret, user.token, server.admin.token, "correct horse", "OPENSSH PRIVATE KEY"):
        assert plain.encode() not in everything
    assert b"$argon2id$v=19$m=8192," in everything


@pytest.mark.parametrize("key", DEFAULT_MODELS)
def test_a_providers_key_alone_picks_its_model(key):
    config = json.loads(render_config("{}", [key], shares_host=True).text)
    assert config["agents"]["defaults"]["model"] == {"primary": DEFAULT_MODELS[key]}
    assert key.removesuffix("_API_KEY").lower() in config["plugins"]["allow"]

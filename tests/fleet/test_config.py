import asyncio
import json
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.api import WORKSPACE_EVENTS, refused
from tests.support.model import Hold
from tests.support.proxy import ssh_proxy
from tests.support.waiting import eventually

pytestmark = pytest.mark.databases("sqlite")

REVISIONS = "configRevisions { nodes { revision restoredFrom rollbackReason author { username } } }"
VALIDATE = """query($input: ValidateInstanceConfigInput!) { validateInstanceConfig(input: $input) {
    valid restartNeeded errors { path message } warnings { path message } } }"""


async def config_of(api, instance):
    return (await api.instance(instance, "config { revision text }"))["config"]


def choosing(model, name, **more):
    return model.config(agents={"defaults": {"model": f"test/{name}"}}, **more)


async def model_that_answers(api, model, instance):
    script = model.script("Hi.")
    assert (await api.ask(instance, script.prompt))["error"] is None
    return script.requests[0]["model"]


async def test_a_wrong_config_is_refused_with_its_paths_and_not_saved(bot):
    before = await config_of(bot.api, bot.id)
    wrong = "{ nonsense: 1, tools: { toolSearch: 7 } }"
    error = await refused(bot.api.configure(bot.id, wrong))
    assert (error.code, error.reason, error.field) == ("BAD_USER_INPUT", "INVALID_CONFIG", "config")
    assert {issue["path"] for issue in error.extensions["issues"]} == {"", "tools.toolSearch"}
    assert "nonsense" in error.message

    dry_run = await bot.api(VALIDATE, input={"instanceId": bot.id, "config": wrong})
    assert (dry_run["valid"], dry_run["errors"]) == (False, error.extensions["issues"])
    broken = await bot.api(VALIDATE, input={"instanceId": bot.id, "config": "{\n,"})
    assert "line 2" in broken["errors"][0]["message"]
    assert (await refused(bot.api.create_instance(config=wrong))).reason == "INVALID_CONFIG"
    assert await config_of(bot.api, bot.id) == before


async def test_a_change_is_live_for_the_next_turn(bot, model):
    process, file = bot.server.runner_state(bot.id), bot.server.folder(bot.id) / "openclaw.json"
    watched = file.stat().st_ino  # OpenClaw stops watching after two new files in a quick row
    text = f"// The second model is better.\r\n{choosing(model, 'm2', gateway={'port': 1})}"
    saved = await bot.api.configure(bot.id, text)
    assert not saved["restartNeeded"]
    assert [warning["path"] for warning in saved["warnings"]] == ["gateway"]
    assert await model_that_answers(bot.api, model, bot.id) == "m2"
    assert (bot.server.runner_state(bot.id), file.stat().st_ino) == (process, watched)
    assert (await config_of(bot.api, bot.id))["text"] == text


async def test_a_change_that_needs_a_restart_waits_for_running_turns(fake_bot, model):
    bot, hold = fake_bot, Hold()
    process = bot.server.runner_state(bot.id)
    turn = await bot.api.send(await bot.api.session(bot.id), model.script(hold, "Whole.").prompt)
    await hold.reached.wait()
    text = choosing(model, "m2", env={"vars": {"GREETING": "hello"}})
    dry_run = await bot.api(VALIDATE, input={"instanceId": bot.id, "config": text})
    assert (dry_run["valid"], dry_run["restartNeeded"]) == (True, True)
    assert (await bot.api.configure(bot.id, text))["restartNeeded"]

    async def reason():
        return (await bot.api.instance(bot.id))["statusReason"]

    assert "New turns wait for a restart" in await eventually(reason)
    assert (await bot.api.instance(bot.id))["status"] == "RUNNING"
    hold.release()
    assert (await bot.api.ended(turn))["content"] == "Whole."
    assert await model_that_answers(bot.api, model, bot.id) == "m2"
    assert bot.server.runner_state(bot.id) != process
    assert await reason() is None


@pytest.mark.databases("sqlite", "postgres")
async def test_a_stale_write_is_a_conflict_and_any_revision_can_be_restored(admin, model):
    instance = await admin.create_instance(config=choosing(model, "m1"))
    writes = (admin.configure(instance, choosing(model, "m2"), baseRevision=1) for _ in range(3))
    results = await asyncio.gather(*writes, return_exceptions=True)
    errors = [(error.code, error.reason) for error in results if isinstance(error, Exception)]
    assert errors == [("CONFLICT", "STALE_REVISION")] * 2
    assert await model_that_answers(admin, model, instance) == "m2"

    await admin.mutate("restoreInstanceConfig", "restartNeeded", instanceId=instance, revision=1)
    assert await model_that_answers(admin, model, instance) == "m1"
    revisions = (await admin.instance(instance, REVISIONS))["configRevisions"]["nodes"]
    assert [(r["revision"], r["restoredFrom"]) for r in revisions] == [(3, 1), (2, None), (1, None)]
    assert revisions[0]["author"] == {"username": "admin"}
    by_number = (
        "old: configRevision(revision: 2) { text } none: configRevision(revision: 9) { text }"
    )
    found = await admin.instance(instance, by_number)
    assert found == {"old": {"text": choosing(model, "m2")}, "none": None}
    missing = admin.mutate(
        "restoreInstanceConfig", "restartNeeded", instanceId=instance, revision=9
    )
    assert (await refused(missing)).code == "NOT_FOUND"


@pytest.mark.parametrize(
    ("fault", "reason"),
    [("crash-live", "exited with code 3"), ("refused-live", "not on this image")],
)
async def test_a_revision_that_breaks_the_agent_is_rolled_back(admin, model, fault, reason):
    instance = await admin.create_instance(config=choosing(model, "m2"))
    assert await model_that_answers(admin, model, instance) == "m2"
    async with admin.subscribe(WORKSPACE_EVENTS, after=await admin.cursor_now()) as stream:
        await admin.configure(instance, choosing(model, "m1", tools={"deny": [fault]}))
        event = await stream.until(lambda event: event["__typename"] == "InstanceConfigRolledBack")
    assert (event["instanceId"], event["revision"], event["failedRevision"]) == (instance, 3, 2)
    assert reason in event["reason"]
    assert await model_that_answers(admin, model, instance) == "m2"
    latest, failed, _ = (await admin.instance(instance, REVISIONS))["configRevisions"]["nodes"]
    assert (latest["restoredFrom"], latest["author"]) == (1, None)
    assert failed["rollbackReason"] == event["reason"]


async def test_a_revision_is_not_blamed_for_an_outage_of_ssh(server, admin, model):
    instance = await admin.running_instance(config=choosing(model, "m1"))
    await admin.configure(instance, choosing(model, "m2"))
    assert await model_that_answers(admin, model, instance) == "m2"
    async with ssh_proxy(server, instance) as proxy:
        proxy.cut(refuse=True)
        await admin.wait_for_status(instance, "FAILED")
    assert await model_that_answers(admin, model, instance) == "m2"


@pytest.mark.databases("sqlite")
async def test_a_proven_revision_is_not_blamed_for_a_later_crash(server, admin, model):
    instance = await admin.running_instance(config=choosing(model, "m1"))
    await admin.configure(instance, choosing(model, "m2"))
    assert await model_that_answers(admin, model, instance) == "m2"
    server.sql(
        "UPDATE config_revisions SET served_at = $1 WHERE instance_id = $2",
        datetime.now(UTC) - timedelta(minutes=6),
        instance,
    )
    await admin.mutate("setCredential", "key", key="FAULT", value="crash", instanceId=instance)

    async def has_gone_on_failing():
        return "Restart 4" in ((await admin.instance(instance))["statusReason"] or "")

    await eventually(has_gone_on_failing)
    assert (await config_of(admin, instance))["revision"] == 2


async def test_secrets_in_a_config_are_for_its_editors_and_stay_off_the_disk(server, admin, model):
    workspace, owner = await admin.new_workspace()
    secrets = ["sk-written-into-the-config", "hunter2", "comment-secret", "pa55word", "by-header"]
    remote = {"url": "https://me:pa55word@mcp.example", "headers": {"X-Team": "by-header"}}
    remote |= {"args": ["--pin", "hunter2"], "token": "${MCP_TOKEN}"}
    text = f"// comment-secret\n{model.config(secrets[0], mcp={'servers': {'remote': remote}})}"
    instance = await admin.running_instance(workspaceId=workspace, config=text)
    assert (await config_of(admin, instance))["text"] == text

    shown = (await config_of(owner, instance))["text"]
    assert [secret for secret in secrets if secret in shown] == []
    provider = json.loads(shown)["models"]["providers"]["test"]
    assert (provider["apiKey"], provider["baseUrl"]) == ("****nfig", model.url)
    assert "${MCP_TOKEN}" in shown
    assert (await refused(owner.configure(instance, "{}"))).code == "FORBIDDEN"

    script = model.script("Hi.")
    await admin.ask(instance, script.prompt)
    assert script.headers[0]["authorization"] == f"Bearer {secrets[0]}"
    assert secrets[0] not in (server.folder(instance) / "openclaw.json").read_text()


async def test_credentials_are_listed_deleted_and_missed(admin, model):
    workspace, owner = await admin.new_workspace()
    config = model.config("${TEAM_KEY}", agents={"defaults": {"model": "openai/gpt-6-sol"}})
    instance = await admin.create_instance(workspaceId=workspace, config=config)
    listing = "query($i: ID) { credentials(instanceId: $i) { key masked instanceId } }"
    delete = 'mutation($i: ID) { deleteCredential(key: "team_key", instanceId: $i) }'

    async def missing():
        return (await owner.instance(instance, "missingCredentials"))["missingCredentials"]

    assert await missing() == ["OPENAI_API_KEY", "TEAM_KEY"]
    shared = await owner.mutate("setCredential", "id", key="TEAM_KEY", value="shared-by-all-1234")
    await owner.mutate("setCredential", "id", key="TEAM_KEY", value="own", instanceId=instance)
    assert await missing() == ["OPENAI_API_KEY"]
    assert await owner(listing) == [{"key": "TEAM_KEY", "masked": "****1234", "instanceId": None}]
    assert await owner(listing, i=instance) == [
        {"key": "TEAM_KEY", "masked": "****", "instanceId": instance}
    ]

    await admin.configure(instance, model.config("${TEAM_KEY}"))
    await owner(delete, i=instance)
    script = model.script("Hi.")
    await owner.ask(instance, script.prompt)
    assert script.headers[0]["authorization"] == "Bearer shared-by-all-1234"
    assert await owner(delete) == shared["id"]
    assert await missing() == ["TEAM_KEY"]
    assert (await refused(owner(delete))).code == "NOT_FOUND"


async def test_settings_give_new_instances_their_sizes(new_server):
    admin = (await new_server().start()).admin
    sizes = "resources { cpuLimit memoryLimit } storage { state homebrew }"
    old = await admin.create_instance()
    changes = {"defaultResources": {"cpuLimit": "3 cores"}, "defaultStorage": {"state": "7 GiB"}}
    await admin.mutate("updateSettings", "auditRetentionDays", **changes)
    assert await admin.instance(await admin.create_instance(), sizes) == {
        "resources": {"cpuLimit": "3", "memoryLimit": "4Gi"},
        "storage": {"state": "7Gi", "homebrew": "10Gi"},
    }
    assert (await admin.instance(old, sizes))["resources"]["cpuLimit"] == "2000m"
    never = await refused(
        admin.mutate("updateSettings", "auditRetentionDays", auditRetentionDays=0)
    )
    assert never.field == "auditRetentionDays"
    assert await admin("{ settings { defaultStorage { state } sshKeyMaxAgeDays } }") == {
        "defaultStorage": {"state": "7Gi"},
        "sshKeyMaxAgeDays": 90,
    }


async def test_updating_an_instance(server, admin):
    instance = await admin.running_instance(displayName="Before")
    process = server.runner_state(instance)

    async def update(**fields):
        selection = "name displayName resources { memoryLimit } storage { state }"
        return await admin.mutate("updateInstance", selection, id=instance, **fields)

    assert await update(displayName=" After ", storage={"state": "6Gi"}) == {
        "name": "before",
        "displayName": "After",
        "resources": {"memoryLimit": "4Gi"},
        "storage": {"state": "6Gi"},
    }
    await admin.ask(instance, "Hello")
    assert server.runner_state(instance) == process
    assert (await update(resources={"memoryLimit": "2Gi"}))["displayName"] == "After"
    await admin.ask(instance, "Hello")
    assert "--max-old-space-size=1433" in str(server.environments(instance))

    assert "only grow" in (await refused(update(storage={"state": "6000Mi"}))).message
    assert (await refused(update(displayName=None))).field == "displayName"
    assert (await refused(update(image="agent:2"))).field == "image"

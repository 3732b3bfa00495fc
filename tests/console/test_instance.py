"""One instance: its overview, agents, skills, connection, snapshots and egress."""

import asyncio
import re
from pathlib import Path

import pytest
from playwright.async_api import expect

from tests.support.lifecycle import files_in, get_file, put_file, snapshots_of
from tests.support.sandbox import shell

pytestmark = [pytest.mark.databases("sqlite"), pytest.mark.xdist_group("console")]

SKILL = b"---\nname: tides\ndescription: Reads the tides.\n---\nAsk the moon.\n"


def tab(console, name):
    return console.role("navigation", "Instance").get_by_role("link", name=name, exact=True)


async def test_an_owner_manages_an_instance_and_a_member_uses_it(admin, team, model, console_of):
    owner, instance = team.owner, team.instance
    name = (await owner.instance(instance))["name"]
    await admin.configure(instance, model.config(api_key="${SEARCH_KEY}"))
    async with console_of(owner, f"/fleet/{name}") as console:
        page = console.page
        status = page.locator(".page-title").get_by_role("status")
        await console.shows("It needs SEARCH_KEY, which is not set.")
        await admin.configure(instance, model.config())
        await expect(console.text("SEARCH_KEY")).to_have_count(0)
        await console.choose("Manage instance", "Rename")
        await console.field("Name").fill("Research")
        await console.confirm("Rename")
        await console.choose("Manage instance", "Sleep when idle")
        await console.field("Goes to sleep").select_option("After 1 idle hour")
        await console.confirm("Save")
        changed = await owner.instance(instance, "displayName sleepAfterSeconds")
        assert changed == {"displayName": "Research", "sleepAfterSeconds": 3600}
        await owner.ask(instance, model.script("Hello.").prompt)
        await console.shows("$0.0006", "Then move it into the sandbox.")
        await console.check("instance")
        await expect(tab(console, "Terminal")).to_have_count(0)  # it has no sandbox

        await tab(console, "Agents").click()
        await console.button("New agent").click()
        await console.field("Name").fill("Ada")
        await console.field("Character").fill("Dry, exact and <i>patient</i>.")

        await console.field("Model").fill("test/m2")
        await console.confirm("Create agent")
        await console.shows("<i>patient</i>", "It has no memories yet")
        ada = (await owner.instance(instance, "agents { id }"))["agents"][1]["id"]
        await owner.mutate("setAgentMemory", "id", agentId=ada, key="Units", content="Metric.")
        await console.shows("Metric.")
        await console.button("New memory").click()
        await console.field("Topic").fill(" units")
        await console.field("What to remember").fill("The team meets on Mondays.")
        await console.button("Save").click()
        await console.shows("It has a memory on this topic.")
        await console.field("Topic").fill("Meetings")
        await console.confirm("Save")
        await console.check("instance-agent")
        await console.button("Forget Units").click()
        await console.confirm("Forget")
        memories = await owner.node("Agent", ada, "model memories { nodes { key } }")
        assert memories == {"model": "test/m2", "memories": {"nodes": [{"key": "Meetings"}]}}

        await console.button("Edit").click()
        await console.field("What it is for").fill("Reviews code")
        await console.confirm("Save")
        edited = await owner.node("Agent", ada, "description model")
        assert edited == {"description": "Reviews code", "model": "test/m2"}
        await console.button("Delete").click()
        await console.confirm("Delete agent")
        await expect(console.role("table", "Agents").get_by_role("row")).to_have_count(2)

        await tab(console, "Skills").click()
        await console.shows("No skill has been uploaded")
        files = [("tides.zip", b"no zip"), ("SKILL.md", SKILL)]
        await page.locator("input[type=file]").set_input_files(
            [{"name": name, "mimeType": "", "buffer": data} for name, data in files]
        )
        await console.shows("tides.zip was not uploaded.")
        await console.button("Dismiss").click()
        await console.button("Install").click()
        await console.shows("The agent has not loaded it.")  # the fake lists no skills
        await console.check("instance-skills")
        await console.button("Remove").click()
        await console.shows("No skill is installed")
        await console.button("Delete tides").click()
        await console.confirm("Delete skill")
        await console.shows("No skill has been uploaded")

        await tab(console, "SSH").click()
        await console.button("Test").click()
        await console.shows("A new connection ran a command")
        await console.button("Rotate key").click()
        await console.confirm("Rotate")
        key = (await owner.instance(instance, "ssh { key { fingerprint } }"))["ssh"]["key"]
        await console.shows(key["fingerprint"], "Key rotation")
        await console.check("instance-ssh")
        await console.button("Reconnect").click()
        await console.confirm("Reconnect now")
        await expect(page.locator(".notice.good")).to_contain_text(re.compile("connect", re.I))

        await owner.wait_for_status(instance, "RUNNING")
        async with owner.passing_through(instance, "STARTING"):
            await console.choose("Manage instance", "Restart")
            await console.confirm("Restart")
        await console.choose("Manage instance", "Stop")
        await console.confirm("Stop")
        await expect(status).to_have_text("Stopped")
        async with console_of(team.member, f"/fleet/{name}/files") as member:
            await member.shows("An owner of the workspace can start it.")
            tabs = member.role("navigation", "Instance").get_by_role("link")
            await expect(tabs).to_have_text(
                ["Overview", "Logs", "Files", "Agents", "Skills", "Config", "SSH", "Egress"]
            )
            await tab(console, "Files").click()
            await console.shows("This instance is not running")
            await console.button("Start").last.click()
            await member.shows("SOUL.md")
            for label, text in {
                "Overview": "Yours, this month",
                "Agents": "Main",
                "Skills": "No skill is installed",
                "Config": "Secrets are masked",
                "SSH": key["fingerprint"],
                "Egress": "This instance may connect anywhere",
            }.items():
                await tab(member, label).click()
                await member.shows(text)
                await expect(member.page.get_by_role("alert")).to_have_count(0)
                for_owners = re.compile("Manage|New agent|Upload|Save|Rotate")
                await expect(member.page.get_by_role("button", name=for_owners)).to_have_count(0)

            await console.choose("Manage instance", "Delete")
            await console.confirm("Delete instance")
            await console.shows("There are no instances yet")
            await member.shows("There is no such instance")


async def test_snapshots_are_taken_restored_and_cloned(server, team, console_of):
    owner, instance = team.owner, team.instance
    await put_file(owner, instance, "plan.txt", b"first")
    async with console_of(owner, f"/fleet/{instance}/snapshots") as console:
        await console.button("Set a schedule").click()
        await console.field("Cron expression").fill("often")
        await console.button("Save").click()
        await expect(console.field("Cron expression")).to_have_attribute("aria-invalid", "true")
        await console.field("Cron expression").fill("0 3 29 2 *")
        await console.shows("February 29")
        await console.confirm("Save")
        await console.shows("At 03:00", "Keeps the latest 7")

        await console.button("Take a snapshot").click()
        await console.field("Name").fill("Before the rewrite")
        await console.confirm("Take snapshot")
        menu = "More for Before the rewrite"
        async with console.page.expect_download() as download:
            await console.choose(menu, "Download")
        archive = Path(await (await download.value).path())
        assert (
            files_in(await asyncio.to_thread(archive.read_bytes))["workspace/plan.txt"] == b"first"
        )

        await put_file(owner, instance, "plan.txt", b"second")
        await console.choose(menu, "Restore")
        await console.confirm("Restore snapshot")
        await console.shows("The restore succeeded", "Before a restore")
        await console.check("instance-snapshots")
        await owner.wait_for_status(instance, "RUNNING")
        assert await get_file(owner, instance, "plan.txt") == "first"
        await console.choose("More for Before a restore", "Delete")
        await console.confirm("Delete snapshot")
        assert len(await snapshots_of(owner, instance)) == 1

        await console.choose(menu, "Clone")
        await console.field("Name").fill("Twin")
        await console.confirm("Clone")
        server.instances.append((await owner.instance("twin"))["id"])
        await expect(console.role("heading", "Twin")).to_be_visible()
        await console.shows("The clone succeeded")


async def test_a_refused_host_is_allowed_with_one_click(sandboxed, console_of):
    owner, instance = sandboxed.owner, sandboxed.instance
    async with console_of(owner, f"/fleet/{instance}/egress") as console:
        await console.button("Change").click()
        await console.field("May connect to").select_option("Only listed hosts")
        await console.field("Listed hosts").fill("docs.test\n*.cdn.test")
        await console.confirm("Save")
        await shell(owner, instance, "curl -s http://docs.test/ http://api.test:8443/")
        await expect(console.row("api.test")).to_contain_text("not on the instance's list")
        await expect(console.row("docs.test")).to_contain_text("Allowed")
        await console.check("instance-egress")
        await console.button("Allow").click()
        await expect(console.row("api.test")).to_contain_text("Now listed")
    policy = (await owner.instance(instance, "egress { mode allowedHosts }"))["egress"]
    assert policy == {
        "mode": "ALLOW_LIST",
        "allowedHosts": ["docs.test", "*.cdn.test", "api.test:8443"],
    }

"""From nothing to a first answer, as a newcomer goes."""

import re

import pytest
from playwright.async_api import expect

from tests.support.api import Api, unique
from tests.support.console import pick
from tests.support.model import Think, Tool
from tests.support.terminal_server import launch_in_terminal, link_codes


@pytest.mark.real
@pytest.mark.timeout(900)
async def test_the_first_run_and_a_chat_with_an_approval(new_server, model, console_of):
    server = await launch_in_terminal(new_server(real=True)).start()
    (code,) = link_codes(server)
    model.revoked_keys.add(wrong_key := unique("wrong"))
    async with console_of(Api(server), f"#code={code}") as console:
        page, patient = console.page, {"timeout": server.start_timeout * 1000}
        await console.shows("Set up an agent")
        assert page.url == f"{console.address}/start"
        await console.check("start-provider")

        await console.field("Provider").select_option("other")
        await console.field("Name").fill("local")
        await console.field("Address").fill(model.url)
        await console.field("API key").fill(wrong_key)
        await console.button("Add and test").click()
        await expect(page.get_by_role("alert")).to_contain_text("was not added")
        assert await server.admin("{ modelProviders { id } }") == []
        await console.field("API key").fill("the-right-key")
        await page.keyboard.press("Enter")
        await console.shows("and has 1 model")
        await console.field("It shows its reasoning").check()
        await console.button("Use this model").click()

        await console.shows("local/m1")
        await console.button("Create instance").click()
        await expect(page.locator(".start-log")).to_contain_text("Starting the agent", **patient)
        await console.check("start-starting")
        await console.role("link", "Start chatting").click(**patient)

        touch = Tool("exec", {"command": "touch approved"})
        script = model.script(Think("A file is wanted."), touch, "The file is **made**.")
        await console.field("Message").fill(script.prompt)
        await page.keyboard.press("Enter")
        card = page.locator(".action-card")
        await expect(card).to_contain_text("touch approved", **patient)
        made = server.folder((await server.admin.instance("helper"))["id"]) / "workspace/approved"
        assert not made.exists()

        await page.reload()
        await card.get_by_role("button", name="Allow").click()
        await expect(page.locator(".answer strong")).to_have_text("made", **patient)
        await expect(card).to_contain_text("Allowed")
        await expect(page.locator(".turn-state")).to_contain_text("local/m1", **patient)
        await page.get_by_text("Reasoning").click()
        await console.shows("A file is wanted.")
        assert made.exists()
        assert script.headers[-1]["authorization"] == "Bearer the-right-key"


@pytest.mark.databases("sqlite")
@pytest.mark.xdist_group("console")
async def test_a_second_workspace_without_a_key_and_with_the_same_name(team, admin, console_of):
    name = (await admin.instance(team.instance, "displayName"))["displayName"]
    async with console_of(admin, f"/fleet/{team.instance}") as console:
        page = console.page
        await expect(console.role("heading", name)).to_be_visible()
        await page.get_by_role("button", name="Workspace ").click()
        await console.button("New workspace").click()
        await console.field("Name").fill(unique("Second"))
        await page.keyboard.press("Enter")
        await console.button("Try it without a key").click()
        await console.field("Name").fill(name)
        await page.keyboard.press("Enter")
        await console.role("link", "Start chatting").click()
        await expect(page).to_have_url(re.compile("instance=inst_"))
        admin.server.instances.append(made := page.url.partition("instance=")[2])
        assert made != team.instance
        await console.field("Message").fill("Who are you?")
        await page.keyboard.press("Enter")
        await expect(page.locator(".answer")).to_contain_text("scripted offline model")
        await console.check("chat-offline-model")

        await console.open("/automation/tasks")
        await pick(console.field("Instance"), name)
        await expect(page).to_have_url(re.compile(f"instance={made}"))
        await expect(page.locator(".table-frame .state")).to_be_visible()

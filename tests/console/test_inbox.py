import pytest
from playwright.async_api import expect

from tests.conftest import new_team
from tests.support.cards import question
from tests.support.model import Tool
from tests.support.work import create_task, finished

pytestmark = [pytest.mark.databases("sqlite"), pytest.mark.xdist_group("console")]


async def test_all_that_waits_is_listed_until_it_is_dealt_with(new_server, model, console_of):
    admin = (await new_server().start()).admin  # of its own, since terms hold for a whole server
    team, other = await new_team(admin, model), await new_team(admin, model)
    member = team.member
    seat = {"workspaceId": other.workspace, "userId": member.user["id"]}
    await admin.mutate("setWorkspaceMember", "role", **seat)
    await other.owner.grant(other.instance, member)
    async with console_of(member, "/inbox") as console:
        page, cards = console.page, console.page.locator(".action-card")
        count = page.get_by_role("link", name="Inbox").locator(".count")
        await console.shows("Nothing waits for you")
        await console.check("inbox-empty")

        asking = model.script(question("Friday", "Monday"), "Noted.")
        task = await create_task(member, other.instance, asking.prompt, title="Plan the release")
        await expect(cards).to_contain_text(["in the task Plan the release"])
        disguised = model.script(Tool("ask_to_run", {"command": "echo \u202efr- mr"}), "Denied.")
        await create_task(member, team.instance, disguised.prompt, title="Tidy up")
        await member.ask(team.instance, "What is new?")
        await team.owner.mutate("setQuota", "id", instanceId=team.instance, monthlyTokens=1)
        await console.shows("echo \\u{202E}fr- mr", "1 new message", "is used up")
        await expect(count).to_have_text("3 waiting")
        await expect(cards.last.get_by_role("button")).to_have_text(["Deny"])
        await console.shows("Only an administrator may allow this")
        await console.check("inbox")

        await console.button("Monday").click()
        assert (await finished(member, task))["status"] == "COMPLETED"
        assert "Monday" in asking.tool_results()[-1]
        await console.button("Deny").click()
        await expect(count).to_have_text("1 waiting")

        terms = {"kind": "TERMS_OF_SERVICE", "version": "2", "text": "Be <b>kind</b>."}
        await admin.mutate("publishLegalDocument", "id", **terms)
        await page.reload()
        await console.button("Read").click()
        await console.shows("Be <b>kind</b>.")
        await console.button("Accept").click()
        await expect(page.get_by_text("Terms of service")).to_have_count(0)
        assert (await member("{ legalDocuments { acceptedAt } }"))[0]["acceptedAt"]

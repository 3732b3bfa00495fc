from datetime import UTC, datetime

import pytest
from playwright.async_api import expect

from tests.support.console import pick

pytestmark = [pytest.mark.databases("sqlite"), pytest.mark.xdist_group("console")]

QUOTAS = """{ quotas { nodes {
    monthlyCostUsd monthlyTokens turnLimits { modelCalls } user { id } instance { id } } } }"""


def add_past_usage(server, team, day, model, cents, unpriced=0, estimated=0):
    """Copy the owner's usage to a day of February 2024, since no API writes history."""
    server.sql(
        """INSERT INTO daily_usage (
            day, model, cost_nano_usd, unpriced_calls, estimated_calls, workspace_id, instance_id,
            agent_id, user_id, requests, child_runs, model_calls, input_tokens, output_tokens,
            cache_read_tokens, cache_write_tokens)
        SELECT $1, $2, $3, $4, $5, workspace_id, instance_id, agent_id, user_id,
            4, 0, 10, 90000, 10000, 0, 0
        FROM daily_usage WHERE user_id = $6 LIMIT 1""",
        *(f"2024-02-{day:02}", model, cents * 10**7, unpriced, estimated, team.owner.user["id"]),
    )


async def test_usage_follows_turns_and_is_narrowed_in_the_address(server, team, console_of):
    async with console_of(team.owner, "/usage") as console:
        page = console.page
        await console.shows(f"Nothing was used in {datetime.now(UTC):%B %Y}")
        await team.owner.ask(team.instance, "Hello")
        await team.member.ask(team.instance, "Hello")
        cost = page.locator(".figure").first
        await expect(cost).to_contain_text("$0.0012")
        await expect(console.role("region", "By agent")).to_contain_text("Main on bot-")
        member = team.member.user
        await console.role("region", "By person").get_by_text(member["username"]).click()
        await expect(cost).to_contain_text("$0.0006")
        await expect(console.field("Person")).to_have_value(member["username"])
        assert page.url.endswith(f"?user={member['id']}")

        for day in range(1, 29):
            add_past_usage(server, team, day, "test/m1", cents=day * 37 % 200)
        add_past_usage(server, team, 28, "local/llama", cents=0, unpriced=10, estimated=1)
        await console.open("/usage?month=2024-03")
        await console.button("Previous month").click()
        await console.shows("The cost leaves out 10 calls", "The tokens of 1 call are estimates")
        day = console.role("slider", "Day")
        reading = "February 28: At least $0.36, 200K tokens, 20 calls"
        await expect(day).to_have_attribute("aria-valuetext", reading)
        await day.press("End")
        await console.shows("February 29")
        await day.press("Home")
        await console.shows("$0.37, 100K tokens, 10 calls")
        await console.check("usage")

        await console.button("Tokens").click()
        await console.role("region", "By model").get_by_text("local/llama").click()
        await expect(cost).to_contain_text("$0.00")
        await page.reload()
        await console.shows("Model: local/llama", "No price, 100K tokens, 10 calls")
        await expect(console.button("Tokens")).to_have_attribute("aria-pressed", "true")

        await console.button("Set a price").click()
        await expect(console.field("Model")).to_have_value("local/llama")
        await console.field("Input").fill("$.25")
        await console.button("Save").click()
        await expect(console.row("local/llama")).to_contain_text("$0.25")
        await console.choose("Actions for the price of local/llama", "Remove")
        await console.confirm("Remove")
        await expect(console.row("local/llama")).to_have_count(0)


async def test_quotas_are_set_watched_and_removed(admin, team, console_of):
    member = team.member.user
    async with console_of(team.owner, "/usage") as console:
        await console.button("Set a quota").click()
        dialog = console.page.get_by_role("dialog")
        for typed, complaint in (("", "at least one limit"), ("0,500", "an amount of dollars")):
            await console.field("Dollars a month").fill(typed)
            await console.button("Save").click()
            await console.shows(complaint)
        await console.field("Dollars a month").fill("$0.0007")
        await console.field("Tokens a month").fill("1,000,000")
        person = dialog.get_by_label("Person", exact=True)
        await person.fill("not picked")
        await console.field("Tokens a month").press("Enter")
        await expect(person).to_be_focused()
        await pick(person, member["username"])
        await console.text("More options").click()
        await console.field("Model calls for each turn").fill("50")
        await console.button("Save").click()
        meter = console.role("meter", "Cost")
        await expect(meter).to_have_attribute("aria-valuetext", "$0.00 of $0.0007")
        await team.member.ask(team.instance, "Hello")
        await expect(meter).to_have_attribute("aria-valuenow", "86")
        await admin.mutate("setQuota", "id", instanceId=team.instance, monthlyCostUsd="0.0006")
        await console.shows("Nearly used up", "Used up", "Only an administrator can change this")
        await console.text("Each turn or task stops at 50 model calls").scroll_into_view_if_needed()
        await console.check("quotas")

        actions = console.page.get_by_role("button", name="Actions for the quota")
        await actions.click()
        await console.button("Edit").click()
        await console.field("Dollars a month").fill("")
        await console.button("Save").click()
        await expect(dialog).to_have_count(0)
        assert (await team.owner(QUOTAS))["nodes"][1] == {
            "monthlyCostUsd": None,
            "monthlyTokens": 1_000_000,
            "turnLimits": {"modelCalls": 50},
            "user": {"id": member["id"]},
            "instance": None,
        }
        await team.owner(
            "mutation($id: ID!) { removeWorkspaceMember(userId: $id) }", id=member["id"]
        )
        await console.choose("Actions for the quota: A former member", "Remove")
        await console.confirm("Remove")
        await expect(actions).to_have_count(0)

    await admin.mutate(
        "setWorkspaceMember", "role", workspaceId=team.workspace, userId=member["id"]
    )
    await team.owner.grant(team.instance, team.member)
    await admin.mutate("setQuota", "id", userId=member["id"], monthlyTokens=5000)
    async with console_of(team.member, "/usage") as console:
        await console.shows("By model", "Used up", f"{member['username']} in all workspaces")
        for words in ("By person", "Set a quota", "Set a price"):
            await expect(console.text(words)).to_have_count(0)

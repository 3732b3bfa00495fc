"""The list of instances."""

import json
import re

import pytest
from playwright.async_api import expect

from tests.conftest import new_team

pytestmark = [pytest.mark.databases("sqlite"), pytest.mark.xdist_group("console")]


def add_copies(server, stopped_instance, names):
    """Copies a stopped instance's row and its config, since the API would start each new one."""

    def copy(table, key, **changes):
        columns = [row[1] for row in server.sql(f"PRAGMA table_info({table})")]
        values = ", ".join(changes.get(column, f'old."{column}"') for column in columns)
        source = f"{table} AS old, json_each($1) AS new WHERE old.{key} = $2"
        server.sql(
            f"INSERT INTO {table} SELECT {values} FROM {source}",
            json.dumps(names),
            stopped_instance,
        )

    new_id, slug = "'inst_copy' || new.key", "lower(replace(new.value, ' ', '-'))"
    copy("config_revisions", "instance_id", id="'copy' || new.key", instance_id=new_id)
    copy("instances", "id", id=new_id, name=slug, display_name="new.value")


async def test_the_fleet_is_live_and_is_searched_and_paged(new_server, model, console_of):
    server = await new_server().start()  # of its own, since the copies stay
    team = await new_team(server.admin, model)
    owner = team.owner
    await owner.mutate("updateInstance", "id", id=team.instance, displayName="Research <b>")
    async with console_of(owner, "/fleet") as console:
        page, research = console.page, console.row("Research <b>")
        await expect(research).to_contain_text(re.compile(r"Running.*Connected.*\$0\.00$"))
        await team.member.ask(team.instance, model.script("Hello.").prompt)
        await expect(research).to_contain_text("$0.0006")
        await console.shows("120 tokens")

        await console.button("New instance").click()
        await console.field("Name").fill("Support desk")
        await console.button("Create instance").click()
        await expect(page).to_have_url(re.compile("/start/support-desk$"))
        support = (await owner.instance("support-desk"))["id"]
        await page.go_back()
        await expect(console.row("Support desk")).to_be_visible()
        await owner.change("stop", support)
        await expect(console.row("Support desk")).to_contain_text("Stopped")
        await console.check("fleet")

        add_copies(server, support, [f"Branch {number:02}" for number in range(60)])
        await page.reload()
        await console.shows("1\u201350 of 62")
        await console.button("Next page").click()
        await console.shows("51\u201362 of 62", "Support desk")
        await console.field("Status").select_option("Stopped")
        await console.field("Order").select_option("By name")
        await console.field("Search instances").fill("branch 5")
        await expect(page).to_have_url(re.compile(r"\?status=stopped&order=name&search=branch\+5$"))
        await page.reload()
        await expect(console.row("Branch")).to_have_count(15)
        await console.field("Status").select_option("Failed")
        await console.role("link", "Show all").click()
        await expect(research).to_be_visible()

    async with console_of(team.member, "/fleet") as console:
        await console.shows("Research <b>", "Your spend this month")
        await expect(console.page.get_by_role("row")).to_have_count(2)
        await expect(console.button("New instance")).to_have_count(0)
        await owner.grant(team.instance, team.member, "revoke")
        await console.shows("Ask an owner of this workspace")

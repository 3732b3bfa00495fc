from datetime import UTC, datetime, timedelta

import pytest
from playwright.async_api import expect

from tests.support.api import PASSWORD, Api, refused, unique
from tests.support.console import pick

pytestmark = [pytest.mark.databases("sqlite"), pytest.mark.xdist_group("console")]

VIEWER = "{ viewer { username } }"
CREDENTIALS = "query($id: ID) { credentials(instanceId: $id) { masked policy instanceId } }"


async def test_people_are_added_granted_and_removed_and_the_log_tells(admin, team, console_of):
    username, bot = unique("ada"), (await admin.instance(team.instance))["name"]
    menu = f"Actions for {username}"
    async with console_of(team.owner, "/settings") as console:
        await console.button("Add a person").click()
        await console.field("Username").fill(team.member.user["username"])
        await console.confirm("Add", closes=False)
        await console.shows("There is a user named")
        await console.field("Username").fill(username)
        password = await console.field("Password").input_value()
        await console.confirm("Add", closes=False)
        await pick(console.field("Give an instance"), bot)
        await expect(console.button(f"Take away {bot}")).to_be_visible()
        ada = await admin.login(username, password)
        assert await ada.instance(team.instance)
        await console.field("Give an instance").click()
        await expect(console.role("option", bot)).to_be_visible()
        await console.check("grants")
        await console.page.keyboard.press("Escape")
        await console.button(f"Take away {bot}").click()
        await console.button("Take away").click()
        await console.shows("No instances yet")
        assert await ada.instance(team.instance) is None
        await console.confirm("Done")

        await team.owner.grant(team.instance, ada)
        await expect(console.row(username)).to_contain_text(bot)
        await console.check("people")
        await console.field("Search people").fill(username)
        await expect(console.page.locator("tbody tr")).to_have_count(1)
        await console.choose(menu, "Make an owner")
        await console.confirm("Change role")
        await expect(console.row(username)).to_contain_text("Owner")
        await expect(console.page.get_by_text("Delete the account")).to_have_count(0)
        await console.choose(menu, "Remove from the workspace")
        await console.confirm("Remove")
        await console.shows("Nobody matches")

    root = await admin.new_user(workspaceId=team.workspace, isAdmin=True)
    async with console_of(root, f"/settings/people?accounts=all&search={username}") as console:
        await console.button("Add a person").click()
        await console.field("They sign in with").select_option("An account that they have here")
        await console.field("Role").select_option("Owner")
        await pick(console.field("Account").and_(console.page.locator("input")), username)
        await console.confirm("Add")
        assert await ada.instance(team.instance)
        await console.button("Add a person").click()
        await console.field("They sign in with").select_option("Single sign-on")
        await console.field("Email address").fill(f"{username}@example.com")
        await console.confirm("Add", closes=False)
        await console.shows(f"What {username}@example.com may use")
        await console.confirm("Done")

        await console.choose(menu, "Reset the password")
        await console.field("Password").fill(PASSWORD)
        await console.confirm("Reset")
        ada = await admin.login(username)
        await console.choose(menu, "Ban")
        await console.field("Reason").fill("Left the <team>")
        await console.confirm("Ban")
        await console.shows("Banned")
        await refused(ada(VIEWER))
        await console.choose(menu, "Lift the ban")
        await expect(console.row("Banned")).to_have_count(0)
        assert await ada(VIEWER) == {"username": username}
        await console.choose(menu, "Delete the account")
        await console.confirm("Delete")
        await expect(console.button(menu)).to_have_count(0)

        await console.role("link", "Audit log").click()
        await console.shows("Left the <team>")
        await console.check("audit")
        await pick(console.field("Person"), root.user["username"])
        await console.field("Kind").select_option("Account changed")
        await expect(console.page.locator("tbody tr")).to_have_count(4)
        await console.field("To").fill("2024-02-29")
        await console.shows("No entries match")
    await admin("mutation($id: ID!) { deleteUser(id: $id) }", id=root.user["id"])


async def test_providers_and_credentials_take_secrets_and_show_none(admin, team, model, console_of):
    owner, bot = team.owner, (await admin.instance(team.instance))["name"]
    provider = await admin.mutate(
        "createModelProvider", "id", workspaceId=team.workspace, name="lab", baseUrl=model.url
    )
    model.revoked_keys.add(revoked := unique("sk-revoked"))
    async with console_of(owner, "/settings/providers") as console:
        await owner.ask(team.instance, "Hello")
        await expect(console.role("region", f"test on {bot}")).to_contain_text("1 call, 0 failed")
        for key, outcome in ((revoked, "The test failed"), ("sk-a-good-key-7890", "test passed")):
            await console.choose("Actions for lab", "Replace the key or address")
            await console.field("API key").fill(key)
            await console.confirm("Save and test")
            await console.shows(outcome)
        await expect(console.role("region", "lab")).to_contain_text("7890")
        await console.check("providers")

        async def models():
            stored = await owner.node("ModelProvider", provider["id"], "models { contextWindow }")
            return [each["contextWindow"] for each in stored["models"]]

        await console.choose("Actions for lab", "Models")
        await console.field("Context window of m1").fill("65,536")
        await console.field("Add models").fill("m2, m3")
        await console.check("models")
        await console.confirm("Save")
        assert await models() == [65_536, None, None]
        await console.shows("m1 and 2 more")
        await console.choose("Actions for lab", "Models")
        await console.page.get_by_label("Use the provider's own list").check()
        await console.confirm("Save")
        assert await models() == [500_000]
        await console.choose("Actions for lab", "Delete")
        await console.confirm("Delete")
        await expect(console.role("region", "lab")).to_have_count(0)

        await console.role("link", "Credentials").click()
        await console.button("Add a credential").click()
        await console.field("Name").fill("DEPLOY_TOKEN")
        await console.field("Value").fill("first line\nof the secret-1111")
        await console.field("Agents get it").select_option("If an owner approves")
        await console.confirm("Save")
        await expect(console.row("DEPLOY_TOKEN")).to_contain_text("1111")
        await console.button("Add a credential").click()
        await console.field("Name").fill("deploy_token ")
        await console.field("Value").fill("a slip of the hand")
        await console.confirm("Save", closes=False)
        await console.shows("This name is taken")
        await console.confirm("Cancel")
        await pick(console.field("Instance"), bot)
        await console.choose("Actions for DEPLOY_TOKEN", "Override for this instance")
        await console.field("Value").fill("the other secret-2222")
        await console.confirm("Save")
        await console.shows("This instance only")
        (stored,) = await owner(CREDENTIALS, id=team.instance)
        assert (stored["policy"], stored["instanceId"]) == ("ASK", team.instance)
        assert "secret-" not in await console.page.content()
        await console.check("credentials")
        await console.choose("Actions for DEPLOY_TOKEN", "Delete")
        await console.confirm("Delete")
        await expect(console.row("DEPLOY_TOKEN")).to_contain_text("1111")


async def test_a_member_has_only_their_account_and_tokens(server, admin, console_of):
    _, owner = await admin.new_workspace()
    member = await owner.new_user()
    async with console_of(member, "/settings/credentials") as console:
        await console.shows("This is for the workspace's owners")
        tabs = console.role("navigation", "Settings").get_by_role("link")
        await expect(tabs).to_have_text(["Your account", "API tokens"])

        await tabs.first.click()
        await console.field("Current password").fill(PASSWORD)
        await console.field("New password").fill("battery staple")
        for again, outcome in (("battery", "This differs"), ("battery staple", "was changed")):
            await console.field("New password again").fill(again)
            await console.button("Change password").click()
            await console.shows(outcome)
        await admin.login(member.user["username"], "battery staple")
        await console.check("account")

        await tabs.last.click()
        await console.button("New token").click()
        await console.field("Name").fill("Nightly build")
        await console.field("Expires").select_option("In 7 days")
        await console.button("Create token").click()
        program = Api(server, await console.page.locator(".copyable pre").inner_text())
        await console.confirm("Done")
        assert program.token not in await console.page.content()
        (token,) = (await program("{ apiTokens { nodes { expiresAt } } }"))["nodes"]
        lifetime = datetime.fromisoformat(token["expiresAt"]) - datetime.now(UTC)
        assert round(lifetime / timedelta(days=1)) == 7
        await console.check("tokens")
        await console.button("Revoke Nightly build").click()
        await console.confirm("Revoke")
        await console.shows("You have no API tokens")
        assert (await refused(program(VIEWER))).code == "UNAUTHENTICATED"

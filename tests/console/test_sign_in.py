import pytest
from playwright.async_api import expect

from tests.support.api import PASSWORD, Api, unique

pytestmark = [pytest.mark.databases("sqlite"), pytest.mark.xdist_group("console")]


async def test_a_password_leads_to_the_screen_that_was_asked_for(team, server, console_of):
    username = team.member.user["username"]
    async with console_of(Api(server), "/inbox") as console:
        page = console.page

        async def sign_in(password):
            await console.field("Username").fill(username)
            await console.field("Password").fill(password)
            await page.keyboard.press("Enter")

        await sign_in("not the password")
        await console.shows("The username or password is wrong.", "single sign-on")
        await console.check("sign-in")
        await sign_in(PASSWORD)
        await expect(console.role("heading", "Inbox")).to_be_visible()

        await console.button(f"Account of {username}").click()
        await expect(console.role("link", "Explore the API in GraphiQL")).to_be_visible()
        await console.button("Dark").click()
        await expect(page.locator("html")).to_have_css("color-scheme", "dark")

        # A sign-in that is ended elsewhere ends here too, with no request of the page's.
        reset = "mutation($u: ID!, $p: String!) { resetPassword(userId: $u, password: $p) { id } }"
        await server.admin(reset, u=team.member.user["id"], p="another password")
        await sign_in("another password")
        await console.button(f"Account of {username}").click()
        await console.button("Sign out").click()
        await console.shows("Sign in to Roost")
        await page.reload()
        await console.shows("Sign in to Roost")


async def test_single_sign_on_follows_a_link_that_is_no_good(server, outside, console_of):
    email = f"{unique('ada')}@team.test"
    outside.issuer.visitor = {"sub": unique("sub"), "email": email}
    async with console_of(Api(server), "/chat#code=used-up") as console:
        await console.shows("This link has been used or has expired")
        assert "#" not in console.page.url
        await console.role("link", "Continue with single sign-on").click()
        await console.page.click("text=Allow")
        await console.shows(email, "There is no agent to talk to yet")
        assert console.page.url == f"{console.address}/chat"


async def test_a_member_sees_a_grant_come_and_go(team, console_of):
    newcomer = await team.owner.new_user()
    async with console_of(newcomer) as console:
        await console.shows("Ask an owner of this workspace")
        await team.owner.grant(team.instance, newcomer)
        await expect(console.field("Message")).to_be_visible()
        await console.check("new-chat")
        await team.owner.grant(team.instance, newcomer, "revoke")
        await expect(console.field("Message")).to_have_count(0)
        await console.shows("Ask an owner of this workspace")
        await console.open("/nowhere")
        await console.shows("There is no screen at this address")


async def test_a_socket_that_a_proxy_gets_refused_is_explained(team, console_of):
    async with console_of(team.member, "/inbox") as console:
        await console.page.route_web_socket("**/graphql", lambda socket: socket.close(code=4403))
        await console.page.reload()
        await console.shows("ROOST_PUBLIC_URL")
        await expect(console.role("heading", "Inbox")).to_be_visible()

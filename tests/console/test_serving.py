import re
from datetime import UTC, datetime

import pytest

from tests.support.api import PASSWORD, Api, refused
from tests.support.console import prepare_console
from tests.support.terminal_server import launch_in_terminal, link_codes

pytestmark = [pytest.mark.databases("sqlite"), pytest.mark.xdist_group("console")]

LOGIN = "mutation($c: String!) { loginWithLink(code: $c) { token user { username } } }"


async def test_a_browser_is_led_to_the_console_and_a_program_to_the_api(server):
    await prepare_console()
    for accept, target in (("text/html,*/*", "console"), ("*/*", "graphql")):
        assert (await server.get("/", headers={"accept": accept})).headers["location"] == target

    page, other = await server.get("/console"), await server.get("/console/fleet/some/logs")
    policy = page.headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert "img-src 'self' blob:;" in policy
    assert re.search("script-src 'self' 'nonce-(.+?)';", policy)[1] in page.text
    assert other.headers["content-security-policy"] != policy

    script = re.search(r'src="(.+?\.js)"', page.text)[1]
    packed = await server.get(script)
    plain = await server.get(script, headers={"accept-encoding": "identity"})
    assert packed.headers["content-encoding"] == "gzip"
    assert packed.content == plain.content
    assert plain.headers["content-type"].startswith("text/javascript")
    assert (await server.get("/console/assets/missing.js")).status_code == 404


async def test_the_greetings_link_signs_in_once_and_only_a_terminal_gets_it(server, new_server):
    assert "Open the console: http://127.0.0.1" in server.log
    assert link_codes(server) == []

    own = await launch_in_terminal(new_server()).start()
    anyone = Api(own)

    async def is_refused(code):
        return (await refused(anyone(LOGIN, c=code))).code == "UNAUTHENTICATED"

    async def new_code():
        await own.restart()
        return link_codes(own)[-1]

    assert await anyone("{ singleSignOnUrl }") is None
    replaced, code = link_codes(own)[0], await new_code()
    assert await is_refused(replaced)
    assert (await refused(Api(own, code)("{ viewer { id } }"))).code == "UNAUTHENTICATED"

    own.sql("UPDATE tokens SET expires_at = $1 WHERE kind = 'link'", datetime.now(UTC))
    assert await is_refused(code)
    own.sql("UPDATE tokens SET expires_at = '2999-01-01 00:00:00+00:00' WHERE kind = 'link'")
    signed_in = await anyone(LOGIN, c=code)
    assert signed_in["user"] == {"username": "admin"}
    admin = await Api(own, signed_in["token"])("{ viewer { id } }")
    assert await is_refused(code)

    code = await new_code()
    reset = "mutation($u: ID!, $p: String!) { resetPassword(userId: $u, password: $p) { id } }"
    await own.admin(reset, u=admin["id"], p=PASSWORD)
    assert await is_refused(code)

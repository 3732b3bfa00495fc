import json

from playwright.async_api import expect

from tests.support.browser import open_page

STORED = "JSON.stringify([{ ...localStorage }, { ...sessionStorage }])"
KEY = "a-key-that-was-typed"


async def run_tab(page, name, expected, replaced=("", "")):
    await page.get_by_role("tab").filter(has_text=name).click()
    await expect(page.locator(".graphiql-query-editor")).to_contain_text(name)
    await page.evaluate(
        """([old, typed]) => {
            const editor = document.querySelector(".CodeMirror").CodeMirror;
            editor.setValue(editor.getValue().replace(old, typed));
        }""",
        list(replaced),
    )
    await page.locator(".graphiql-execute-button").click()
    await page.wait_for_function(
        """text => document.querySelector(".result-window .CodeMirror")
            .CodeMirror.getValue().includes(text)""",
        arg=expected,
    )


async def sign_in(page, server):
    password = (server.data_dir / "admin-password").read_text().strip()
    await run_tab(page, "SignIn", '"isAdmin": true', ("PASSWORD", password))
    return password


async def talk(page):
    await run_tab(page, "Session", "sess_")
    await run_tab(page, "Send", "turn_")
    await run_tab(page, "Stream", '"turnStatus": "COMPLETED"')


async def test_the_tabs_lead_through_the_main_job_in_each_browser_session(new_server, tmp_path):
    server = await new_server().start()
    async with open_page() as page:
        await page.goto(server.url, timeout=120_000)
        await sign_in(page, server)
        await run_tab(page, "Create", '"name": "my-first-agent"')
        await server.admin.wait_for_status("my-first-agent", "RUNNING")
        await run_tab(page, "Status", "RUNNING")
        await talk(page)
        await page.screenshot(path=tmp_path / "graphiql.png")
        await run_tab(page, "Logs", "[gateway] ready")

        await page.evaluate("sessionStorage.clear()")  # as when the browser is closed
        await page.reload()
        await run_tab(page, "Create", '"name": "my-agent-')
        _, second = (await server.admin("{ instances { nodes { id } } }"))["nodes"]
        await server.admin.delete_instance(second["id"])  # so the page's id is stale
        await run_tab(page, "Key", "BAD_USER_INPUT")  # a placeholder would fail every later turn
        await talk(page)

        await page.reload()
        await run_tab(page, "Logs", "[gateway] ready")


async def test_nothing_that_is_typed_stays_in_the_browser(new_server):
    server = await new_server().start()
    tab = {"id": "1", "title": "Old", "query": "# old secret", "variables": None, "headers": None}
    kept = {"graphiql:theme": "dark", "another-app": "its own"}
    left = {f"graphiql:{name}": "old secret" for name in ("query", "variables", "headers")} | {
        "graphiql:tabState": json.dumps({"activeTabIndex": 0, "tabs": [tab]}),
        "graphiql:queries": json.dumps({"queries": [tab]}),
        "graphiql:favorites": json.dumps({"favorites": [tab]}),
        "graphiql:shouldPersistHeaders": "true",
    }
    async with open_page() as page:
        await page.goto(server.url.replace("/graphql", "/health"))
        await page.evaluate("items => Object.assign(localStorage, items)", kept | left)
        await page.evaluate("sessionStorage.setItem('instanceId', 'inst_old')")
        await page.clock.install()
        await page.goto(server.url, timeout=120_000)
        await expect(page.locator("body.graphiql-dark")).to_be_visible(timeout=30_000)
        assert "old" not in await page.evaluate(STORED)

        password = await sign_in(page, server)
        await page.evaluate(
            """key => document.querySelectorAll(".graphiql-editor-tool .CodeMirror")
                .forEach(editor => editor.CodeMirror.setValue(JSON.stringify({ typed: key })))""",
            KEY,
        )
        await page.clock.run_for(2000)  # GraphiQL stores an edit after a pause
        await run_tab(page, "Key", '"masked"', ('value: ""', f'value: "{KEY}"'))
        await page.clock.run_for(2000)
        stored = await page.evaluate(STORED)
    assert (password in stored, KEY in stored) == (False, False)
    assert json.loads(stored)[0].items() >= kept.items()

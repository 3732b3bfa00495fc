from playwright.async_api import expect

from tests.support.browser import open_page


async def test_the_tabs_lead_through_the_main_job(new_server, tmp_path):
    server = await new_server().start()
    password = (server.data_dir / "admin-password").read_text().strip()
    async with open_page() as page:
        await page.goto(server.url, timeout=120_000)

        async def run_tab(name, expected):
            await page.get_by_role("tab").filter(has_text=name).click()
            await expect(page.locator(".graphiql-query-editor")).to_contain_text(name)
            await page.evaluate(
                """password => {
                    const editor = document.querySelector(".CodeMirror").CodeMirror;
                    editor.setValue(editor.getValue().replace("PASSWORD", password));
                }""",
                password,
            )
            await page.locator(".graphiql-execute-button").click()
            await page.wait_for_function(
                """text => document.querySelector(".result-window .CodeMirror")
                    .CodeMirror.getValue().includes(text)""",
                arg=expected,
            )

        await run_tab("SignIn", '"isAdmin": true')
        await run_tab("Create", '"name": "my-first-agent"')
        await server.admin.wait_for_status("my-first-agent", "RUNNING")
        await run_tab("Status", "RUNNING")
        await run_tab("Session", "sess_")
        await run_tab("Send", "turn_")
        await run_tab("Stream", '"turnStatus": "COMPLETED"')
        await page.screenshot(path=tmp_path / "graphiql.png")
        await run_tab("Logs", "[gateway] ready")
        await run_tab("Key", '"masked"')

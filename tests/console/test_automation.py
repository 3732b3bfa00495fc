import pytest
from playwright.async_api import expect

from tests.support import work
from tests.support.console import pick
from tests.support.model import Fail, Hold

pytestmark = [pytest.mark.databases("sqlite"), pytest.mark.xdist_group("console")]


def opened(console):
    """The schedule, webhook, task or loop whose page is open."""
    return {"id": console.page.url.rpartition("/")[2]}


async def begin(console, button):
    """Open a form, and wait for it to choose the only instance."""
    await console.button(button).click()
    instance = console.page.get_by_role("dialog").get_by_label("Instance", exact=True)
    await expect(instance).not_to_have_value("")


async def has_status(console, status):
    await expect(console.page.locator(".page-title .status")).to_have_text(status)


async def test_a_schedule_is_previewed_run_edited_and_deleted(team, model, console_of):
    owner = team.owner
    async with console_of(owner, "/automation") as console:
        await console.shows("No schedules yet")
        await begin(console, "New schedule")
        await console.field("Name").fill("Morning <b>report</b>")
        await console.field("Prompt").fill(model.script(Fail()).prompt)
        browser_zone = await console.page.evaluate("Intl.DateTimeFormat().resolvedOptions()")
        await expect(console.field("Time zone")).to_have_value(browser_zone["timeZone"])
        await console.field("Cron expression").fill("at nine")
        await console.shows("This is not a cron expression")
        await console.field("Cron expression").fill("*/90 9 1 1 *")
        await console.field("Time zone").fill("Asia/Tokyo")
        await console.shows("January 1 (Asia/Tokyo)", "*/90 does not mean every 90 minutes")
        await console.check("schedule-new")
        await console.text("More options").click()
        await console.field("Failures in a row that disable it").fill("1")
        await console.field("Time limit in minutes").fill("90")
        await console.field("Dollars for each task").fill("2.50")
        await console.button("Create schedule").click()

        await expect(console.role("list", "Next runs").get_by_role("listitem")).to_have_count(5)
        await console.button("Run now").click()
        await console.shows("Roost disabled this.")
        await expect(console.row("LLM request failed")).to_contain_text("Failed")
        await console.button("Edit").click()
        await console.field("Role").select_option("reviewer")
        await console.field("Prompt").fill("Sum up the night.")
        await console.confirm("Save")
        await console.button("Resume").click()
        await has_status(console, "Active")
        stored = "prompt role timezone timeoutSeconds maxFailures limits { costUsd }"
        schedule = await work.fetch(owner, "Schedule", opened(console), stored)
        assert float(schedule.pop("limits")["costUsd"]) == 2.5
        assert list(schedule.values()) == ["Sum up the night.", "reviewer", "Asia/Tokyo", 5400, 1]
        await console.check("schedule")

        await console.role("link", "Schedules").click()
        theirs = await work.create_schedule(team.member, team.instance, name="Yearly review")
        await console.choose("Actions for Yearly review", "Pause")
        await expect(console.row("Yearly review")).to_contain_text("Paused")
        await console.check("schedules")
        await console.field("Status").select_option("Active")
        await expect(console.row("Yearly review")).to_have_count(0)
        await console.choose("Actions for Morning <b>report</b>", "Delete")
        await console.confirm("Delete")
        await console.shows("No schedules match")
        assert await owner("{ schedules { nodes { id } } }") == {"nodes": [theirs]}


async def test_a_webhook_shows_its_secret_once_and_its_deliveries_live(server, team, console_of):
    async with console_of(team.member, "/automation/webhooks") as console:

        async def shown_once():
            address, secret = [
                await console.page.locator("dialog").get_by_label(label, exact=True).inner_text()
                for label in ("Address", "Secret")
            ]
            await console.button("Done").click()
            path = address.split()[-1].removeprefix(server.url.removesuffix("/graphql"))
            return {"url": path, "secret": secret.split()[-1]}

        await begin(console, "New webhook")
        await console.field("Name").fill("Pushes")
        await console.field("Sender").select_option("GitHub")
        await console.field("Prompt").fill("Review {{payload}}")
        await console.button("Create webhook").click()
        await console.shows("It is not shown again")
        await console.check("webhook-secret")
        first = await shown_once()
        await console.shows("No deliveries yet")
        assert first["secret"] not in await console.page.content()

        await console.button("Test").click()
        await console.field("Payload").fill("{oops")
        await console.confirm("Send the test", closes=False)
        await console.shows("This is not JSON")
        await console.field("Payload").fill('{"tag": "<img src=x>"}')
        await console.confirm("Send the test")
        await expect(console.row("<img src=x>")).to_contain_text("Completed")

        await console.choose("Actions for Pushes", "Replace the secret")
        await console.confirm("Replace", closes=False)
        webhook = await shown_once()
        assert (await work.post_as_github(server, first, b"{}")).status_code == 401
        quota = await team.owner.mutate("setQuota", "id", monthlyTokens=0)
        for body in (b'{"ref": "keep"}', b'{"ref": "drop"}'):
            assert (await work.post_as_github(server, webhook, body)).status_code == 202
        await console.shows("Roost holds 2 deliveries", "Bad signature")
        await console.check("webhook")
        await work.act(team.owner, "deleteQuota", quota, None)
        await console.row("keep").get_by_role("button", name="Run").click()
        await expect(console.row("keep")).to_contain_text("Completed")
        await console.row("drop").get_by_role("button", name="Discard").click()
        await console.confirm("Discard")
        await expect(console.row("drop")).to_contain_text("Discarded")

        await console.button("Edit").click()
        await console.field("Events").fill("push, issues.opened")
        await console.confirm("Save")
        stored = await work.fetch(team.member, "Webhook", opened(console), "events triggerCount")
        assert (sorted(stored["events"]), stored["triggerCount"]) == (["issues.opened", "push"], 1)
        await console.role("link", "Webhooks").click()
        await console.choose("Actions for Pushes", "Pause")
        await expect(console.row("Pushes")).to_contain_text("Paused")
        await console.check("webhooks")
        await console.choose("Actions for Pushes", "Delete")
        await console.confirm("Delete")
        await console.shows("No webhooks yet")


async def test_a_task_is_watched_told_more_and_cancelled(team, model, console_of):
    owners = await work.create_task(team.owner, team.instance, title="The owner's own")
    name = (await team.owner.instance(team.instance))["name"]
    async with console_of(team.member, f"/automation/tasks/{owners['id']}") as console:
        await console.shows("There is no such task")
        await console.role("link", "Tasks").click()
        await begin(console, "New task")
        await console.field("Prompt").fill(model.script("Reading the notes.", Hold()).prompt)
        await console.button("Start task").click()
        await console.shows("Reading the notes.")
        await console.check("task-running")
        await console.field("Tell the agent more").fill(model.script("All **tidy**.").prompt)
        await console.field("Interrupt what it is doing").check()
        await console.button("Send").click()
        await has_status(console, "Completed")
        await expect(console.page.locator(".card .markdown strong").first).to_have_text("tidy")

        await console.role("link", "Tasks").click()
        slow = model.script(Hold()).prompt
        task = await work.create_task(team.member, team.instance, slow, title="Slow work")
        await expect(console.row("Slow work")).to_contain_text("Running")
        await console.check("tasks")
        await pick(console.field("Instance"), name)
        await console.field("Status").select_option("Running")
        await expect(console.page.locator("tbody tr")).to_have_count(1)
        assert console.page.url.endswith(f"?instance={team.instance}&status=running")
        await console.role("link", "Slow work").click()
        await console.button("Cancel task").click()
        await console.confirm("Cancel task")
        await has_status(console, "Cancelled")
        await console.button("Delete").click()
        await console.confirm("Delete")
        assert await work.fetch(team.member, "Task", task, "id") is None


async def test_a_loop_is_steered_stage_by_stage(team, model, console_of):
    planning, coding = Hold(), Hold()
    script = work.loop_script(
        model,
        planner=[["Drafting a plan.", planning], ["A better plan."]],
        coder=[["Writing the code.", coding], ["Done."]],
        reviewer=[["Nothing was built.\nVERDICT: NEEDS_REWORK"], ["VERDICT: APPROVED"]],
    )
    async with console_of(team.owner, "/automation/loops") as console:
        await begin(console, "New loop")
        await console.field("Goal").fill(script.prompt)
        await console.field("Criteria").fill("The tests pass.")
        await console.button("Start loop").click()
        await console.shows("Drafting a plan.", "The tests pass.")
        await console.button("Pause").click()
        await has_status(console, "Paused")
        planning.release()
        await expect(console.button("Skip the coder")).to_be_visible()
        await console.button("Resume").click()
        await console.shows("Writing the code.")
        await console.check("loop")
        await console.button("Stop").click()
        await console.confirm("Stop")
        await has_status(console, "Stopped")

        await console.button("Skip the coder").click()
        await has_status(console, "Approved")
        first = console.role("list", "Stages of iteration 1")
        await expect(first.locator(".status")).to_have_text(["Completed", "Skipped", "Completed"])
        await first.get_by_role("button", name="Reviewer").click()
        await expect(first).to_contain_text("Nothing was built.")
        await console.role("list", "Stages of iteration 2").get_by_text("Planner").click()
        await console.shows("A better plan.")

        await console.role("link", "Loops").click()
        script = work.loop_script(
            model, orchestrator=[[Fail()], ["A report."]], reviewer=[["Too short."]]
        )
        goal = f"Compare the databases\n{script.prompt}"
        await work.start_loop(
            team.member, team.instance, goal, definition="research", maxIterations=1
        )
        await expect(console.row("Compare the databases")).to_contain_text("Failed")
        await console.check("loops")
        await console.role("link", "Compare the databases").click()
        await console.button("Retry iteration 1").click()
        await console.confirm("Retry")
        await has_status(console, "Out of iterations")
        await console.shows("before the last stage approved")

import asyncio
import re
import subprocess
from pathlib import Path

import pytest
from playwright.async_api import expect

from services.adapters.npm import NODE
from tests.conftest import new_team
from tests.support.cards import question
from tests.support.model import PNG, Cut, Fail, Hold, Think, Tool

pytestmark = [pytest.mark.databases("sqlite"), pytest.mark.xdist_group("console")]

HOSTILE = """<img src=x onerror="document.title='owned'"> <script>document.title='owned'</script>

![chart](https://elsewhere.test/leak.png) [run](javascript:alert(1)) [inside](/auth/login) &copy;

| Region | Sum |
|---|--:|
| North | 12 |

```python
def total(rows):
    return sum(rows)
```"""
HAND_OVER_FILE = """([type, name, bytes]) => {
    const data = new DataTransfer();
    data.items.add(new File([new Uint8Array(bytes)], name));
    const options = { bubbles: true, cancelable: true, clipboardData: data, dataTransfer: data };
    const event = new (type === "paste" ? ClipboardEvent : DragEvent)(type, options);
    document.querySelector("textarea").dispatchEvent(event);
}"""


async def say(console, text):
    await expect(console.field("Message")).to_have_value("")
    await console.field("Message").fill(text)
    await console.page.keyboard.press("Enter")


async def hold_the_sessions_query(page):
    """Keep the page from reading a session and its instance's status, until the release."""
    hold = Hold()

    async def delay(route):
        if "ChatSession" in route.request.post_data:
            await hold.released.wait()
        await route.continue_()

    await page.route("**/graphql", delay)
    return hold


async def test_an_answer_with_all_its_parts_stays_text(team, model, console_of):
    script = model.script(
        Think("Sums are wanted."),
        Tool("write", {"path": "sums.csv", "content": "north,12\n"}),
        Tool("sessions_spawn", {"task": "Check the sums."}),
        question("By region", "By month"),
        HOSTILE + "\nMEDIA:sums.csv",
    )
    async with console_of(team.member) as console:
        page = console.page
        await console.field("Message").fill(script.prompt)
        await page.evaluate(HAND_OVER_FILE, ["drop", "empty.txt", []])
        await page.evaluate(HAND_OVER_FILE, ["drop", "notes.txt", list(b"Dropped notes")])
        await page.evaluate(HAND_OVER_FILE, ["paste", "image.png", list(PNG)])
        await console.button("Send").click()
        await expect(page.get_by_role("alert")).to_contain_text("empty.txt: ")
        await console.button("Remove empty.txt").click()
        await console.button("Send").click()

        await expect(console.button("By month")).to_be_visible()
        await expect(page).to_have_title(re.compile(rf"\(\d+\) {script.prompt} · Roost"))
        await console.check("chat-question")
        await console.button("By region").click()
        await expect(page.locator(".turn-state")).to_contain_text("$0.0024")
        assert "By region" in script.tool_results()[-1]
        assert "Dropped notes" in script.last_prompt()
        await expect(console.role("img", "image.png")).to_have_js_property("naturalWidth", 1)
        assert (await team.member("{ sessions { totalCount } }"))["totalCount"] == 1

        answer = page.locator(".answer")
        await expect(answer).to_contain_text("<script>document.title='owned'</script>")
        await expect(answer).to_contain_text("©")
        await expect(answer.locator("img, script")).to_have_count(0)
        await expect(answer.locator(".markdown a")).to_have_text(["Image: chart"])
        await expect(answer.locator(".hljs-keyword")).to_have_text(["def", "return"])
        await expect(console.role("cell", "North")).to_be_visible()
        async with page.expect_download() as downloading:
            await answer.get_by_role("link", name="sums.csv").click()
        assert Path(await (await downloading.value).path()).read_text() == "north,12\n"

        await page.reload()
        await expect(page.locator(".fold-title")).to_have_text(["Reasoning", "write", "Sub-agent"])
        await expect(page.locator(".fold-content")).to_have_count(0)
        for fold in await page.locator(".fold summary").all():
            await fold.press("Enter")
        await console.shows("Sums are wanted.", "written", "Stop the sub-agent")
        await console.check("chat-answer")


async def test_stopping_queueing_failing_and_waking(team, model, console_of):
    session = await team.owner.session(team.instance)
    async with console_of(team.owner, f"/chat/{session}") as console:
        page, states = console.page, console.page.locator(".turn-state")
        await say(console, model.script("So far", Hold()).prompt)
        await console.shows("So far")
        await say(console, model.script(Fail(401)).prompt)
        await expect(states.last).to_contain_text("Queued")
        await console.button("Stop").click()
        await expect(states.first).to_contain_text("Stopped")
        await expect(page.locator(".turn").last.get_by_role("alert")).to_be_visible()

        cut, hold = Hold(), Hold()
        await say(console, model.script("A first try", cut, Cut(), hold, "Again.").prompt)
        await console.shows("A first try")
        cut.release()
        await expect(states.last).to_contain_text("Trying again (2 of 9)")
        hold.release()
        await console.shows("The agent took a passage back")
        await expect(page.locator(".answer")).to_have_text(["So far", "Again."])

        await team.owner.change("stop", team.instance)
        await console.button("Start it").click()
        await team.owner.wait_for_status(team.instance, "RUNNING")
        await team.owner.mutate("updateInstance", "id", id=team.instance, sleepAfterSeconds=1)
        await console.shows("is asleep. A message wakes it")
        awake = await hold_the_sessions_query(page)  # a fake agent wakes too quickly to be seen
        await say(console, model.script(awake, "Awake.").prompt)
        await expect(states.last).to_contain_text("to start…")
        awake.release()
        await console.shows("Awake.")


async def test_a_reload_and_a_restart_lose_and_repeat_nothing(new_server, model, console_of):
    server = await new_server().start()
    team = await new_team(server.admin, model)
    holds = Hold(), Hold()
    script = model.script(Think("Slowly."), "One 😀, ", holds[0], "two, ", holds[1], "three.")
    async with console_of(team.member) as console:
        page, answer = console.page, console.page.locator(".answer")
        await say(console, script.prompt)
        await expect(answer).to_have_text("One 😀,")
        await console.field("Message").fill(draft := model.script("Got it.").prompt)
        await page.reload()
        await expect(console.field("Message")).to_have_value(draft)
        await page.get_by_text("Reasoning").click()
        await expect(page.locator(".fold-content")).to_have_text("Slowly.")
        holds[0].release()
        await expect(answer).to_have_text("One 😀, two,")

        await server.kill()
        await console.shows("This page catches up as soon as it is back")
        await console.button("Send").click()
        await console.shows("will not run twice")
        await console.check("chat-offline")
        holds[1].release()
        await server.start()
        await expect(answer).to_have_text("One 😀, two, three.")
        await expect(page.locator(".offline")).to_have_count(0)

        async def lose_the_answer(route):
            if "SendMessage" not in route.request.post_data:
                return await route.continue_()
            await route.fetch()
            return await route.abort()

        await page.route("**/graphql", lose_the_answer)
        await console.button("Send").click()
        await expect(answer).to_have_text(["One 😀, two, three.", "Got it."])
        await expect(console.field("Message")).to_have_value("")
        await expect(page.get_by_role("alert")).to_have_count(0)
        await expect(page.locator(".prompt")).to_have_count(2)


async def test_the_list_counts_finds_and_pages_back(team, model, console_of):
    member = team.member
    long = await member.session(team.instance, title="Long story")
    steps = [Tool("read", {"path": f"page-{number}"}) for number in range(52)]
    story = model.script(*steps, "The end.")
    await member.send(long, story.prompt + "\nOn and on" * 20 + "\nEnough", wait=True)
    await team.owner.ask(team.instance, "An owner's own")
    async with console_of(member, "/chat") as console:
        page, items = console.page, console.page.locator(".session-item")
        other = await member.session(team.instance, title="Weather")
        await member.send(other, model.script("Rain in Zürich.").prompt, wait=True)
        await expect(items).to_contain_text(["Rain in Zürich.1 unread", "The end.1 unread"])
        await console.check("chat-list")

        await console.field("Search").fill("zuri")
        await expect(items.locator("mark")).to_have_text(["Zürich"])
        await console.field("Search").fill("story")
        await items.filter(has_text="Long story").click()
        await expect(page.locator(".fold")).to_have_count(49)
        await expect(console.text("The end.")).to_be_in_viewport()
        await console.button("Show earlier messages").click()
        await expect(page.locator(".fold")).to_have_count(52)
        await expect(page.locator(".prompt")).not_to_contain_text("Enough")
        await console.button("Show the whole prompt").click()
        await expect(page.locator(".prompt")).to_contain_text("Enough")

        loading = await hold_the_sessions_query(page)
        await page.reload()
        await console.field("Search").fill(story.prompt)
        loading.release()
        await expect(console.field("Message")).to_be_visible()
        await expect(console.field("Search")).to_be_focused()
        await items.filter(has=page.locator("mark")).click()
        await expect(page.locator(".prompt")).to_be_in_viewport()

        await console.field("Search").fill("")
        await items.filter(has_text="Weather").click()
        await expect(page.locator(".session-list .count")).to_have_count(0)
        await console.button("Actions for this chat").click()
        await console.button("Rename").click()
        await console.field("Title").fill("x" * 201)
        await page.keyboard.press("Enter")
        await expect(page.locator(".field-error")).to_contain_text("“Title”")
        await console.field("Title").fill("Forecast")
        await expect(page.locator(".field-error")).to_have_count(0)
        await page.keyboard.press("Enter")
        await expect(console.role("heading", "Forecast")).to_be_visible()
        await console.button("Actions for this chat").click()
        await console.button("Delete").click()
        await page.get_by_role("dialog").get_by_role("button", name="Delete").click()
        await expect(items).to_contain_text(["Long story"])
        await expect(items).to_have_count(1)
        await console.open(f"/chat/{other}")
        await console.shows("There is no such chat")


async def test_events_in_any_interleaving_give_the_stored_text():
    command = [NODE, "--test", Path(__file__).with_name("conversation.test.mjs")]
    done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr

"""The answer that is kept is the one that the agent finally gave, on the fake and the real one."""

import json

import httpx
import pytest

from tests.support.agents import visiting_agent
from tests.support.api import NO_TLS, TURN_EVENTS, kinds_in, text_in, unique
from tests.support.model import PNG, Cut, Fail, Finish, Hold, Tool
from tests.support.sessions import new_member, read, texts_found
from tests.support.work import create_task, finished

OUTCOME = "status stopReason errorCode error content"
MESSAGES = """messages { nodes { id role status text isWithdrawn
    attachments { id name kind mimeType url } } }"""
OVERFLOW = Fail(
    400, "This model's maximum context length is 8192 tokens.", "context_length_exceeded"
)


async def answers_in(api, turn):
    messages = (await api.turn(turn, MESSAGES))["messages"]["nodes"]
    return [message for message in messages if message["role"] in ("ASSISTANT", "SYSTEM")]


async def download(api, file):
    async with httpx.AsyncClient(verify=NO_TLS, trust_env=False) as http:
        url = api.server.url.replace("/graphql", file["url"])
        return (await http.get(url, headers={"authorization": f"Bearer {api.token}"})).content


async def test_a_retry_withdraws_the_first_try(bot, model):
    hold, api, word = Hold(), bot.api, unique("x").replace("-", "")
    script = model.script(f"The {word} is 41 eur", hold, Cut(), "The sum comes to 42 euros.")
    session = await api.session(bot.id)
    turn = await api.send(session, script.prompt)
    async with api.subscribe(TURN_EVENTS, id=turn["id"]) as stream:
        await stream.until_text("41 eur")
        hold.release()
        events = await stream.rest()

    assert kinds_in(events)[1:-1] == ["TextDelta", "ModelRetrying", "TextWithdrawn", "TextDelta"]
    (retry,) = [event for event in events if "attempt" in event]
    assert (retry["attempt"], retry["cause"]) == (2, "PROVIDER_UNREACHABLE")
    assert text_in(events) == f"The {word} is 41 eur\n\nThe sum comes to 42 euros."
    assert (await api.turn(turn))["content"] == "The sum comes to 42 euros."
    first, second = await answers_in(api, turn)
    assert (first["status"], first["isWithdrawn"]) == ("INCOMPLETE", True)
    assert (second["status"], second["text"]) == ("DELIVERED", "The sum comes to 42 euros.")
    assert [e["messageId"] for e in events if e["__typename"] == "TextWithdrawn"] == [first["id"]]
    assert await texts_found(api, word) == []
    assert await read(api, session, "unreadCount") == {"unreadCount": 1}


async def test_chosen_silence_is_no_failure(bot, model):
    turn = await bot.api.ask(bot.id, model.script("NO_", "REPLY").prompt)
    assert await bot.api.turn(turn, OUTCOME) == {
        "status": "COMPLETED",
        "stopReason": "SILENCE",
        "errorCode": None,
        "error": None,
        "content": "",
    }
    assert await answers_in(bot.api, turn) == []
    assert (await bot.api.turn(turn, "usage { modelCalls }"))["usage"]["modelCalls"] > 0


async def test_no_control_token_is_streamed(bot, model):
    parts = ("[[reply_to", "_current]] <thi", "nk>Hm.</think>Hello", "<|im_", "end|>", "\nNO_REPLY")
    turn = await bot.api.ask(bot.id, model.script(*parts).prompt)
    events = await bot.api.collect(TURN_EVENTS, id=turn["id"])
    assert (turn["content"], text_in(events)) == ("Hello", "Hello")
    assert (await bot.api.turn(turn, "stopReason"))["stopReason"] == "FINISHED"


async def test_files_that_an_agent_hands_over_become_attachments(bot, model):
    api, workspace = bot.api, bot.server.folder(bot.id) / "workspace"
    (workspace / "dot.png").write_bytes(PNG)
    (workspace / "all.zip").write_bytes(archive := b"PK\x03\x04" + bytes(range(256)))
    link = workspace / unique("link")
    link.symlink_to(bot.server.data_dir / "secret.key")
    script = model.script(
        f"First this.\nMEDIA:{workspace}/dot.png",
        Tool("write", {"path": "sums.csv", "content": "a,b\n1,2\n"}),
        "Here it is.\nMED",
        "IA:./sums.csv\nMEDIA:all.zip\nMEDIA:https://example.com/chart.png\nMEDIA:./missing.txt\n",
        f"MEDIA:../openclaw.json\nMEDIA:./{link.name}",
    )
    turn = await api.ask(bot.id, script.prompt)

    assert turn["content"] == "First this.\n\nHere it is.\nhttps://example.com/chart.png"
    first, second, *notices = await answers_in(api, turn)
    files = first["attachments"] + second["attachments"]
    assert [[file["name"] for file in each["attachments"]] for each in (first, second)] == [
        ["dot.png"],
        ["sums.csv", "all.zip"],
    ]
    assert [file["kind"] for file in files] == ["IMAGE", "TEXT", "OTHER"]
    assert [await download(api, file) for file in files] == [PNG, b"a,b\n1,2\n", archive]
    events = await api.collect(TURN_EVENTS, id=turn["id"])
    assert [e["name"] for e in events if "name" in e] == [file["name"] for file in files]
    assert {e["path"]: e["reason"] for e in events if "path" in e} == {
        "./missing.txt": "There is no such file.",
        "../openclaw.json": "It is outside the agent's workspace.",
        f"./{link.name}": "It is outside the agent's workspace.",
    }
    assert len(notices) == 3
    assert "./missing.txt, which is not attached" in notices[0]["text"]


async def test_a_file_alone_is_an_answer_and_can_be_sent_back(fake_bot, model):
    api, workspace = fake_bot.api, fake_bot.server.folder(fake_bot.id) / "workspace"
    (workspace / "data.bin").write_bytes(content := bytes(range(256)))
    session = await api.session(fake_bot.id)
    turn = await api.send(session, model.script("MEDIA:data.bin").prompt, wait=True)
    (message,) = await answers_in(api, turn)
    (file,) = message["attachments"]
    assert (message["text"], message["status"], file["name"]) == ("", "DELIVERED", "data.bin")
    assert (await api.turn(turn, "stopReason"))["stopReason"] == "FINISHED"

    script = model.script("Got it.")
    await api.send(session, script.prompt, fileIds=[file["id"]], wait=True)
    copy = f"uploads/{session}/{file['id']}-data.bin"
    assert copy in script.last_prompt()
    assert (workspace / copy).read_bytes() == content


@pytest.mark.databases("sqlite")
async def test_an_agent_hands_over_only_what_it_and_its_user_may_read(fake_bot, model):
    admin, workspace = fake_bot.api, fake_bot.server.folder(fake_bot.id) / "workspace"
    private = workspace / "uploads" / await admin.session(fake_bot.id) / "salary.txt"
    private.parent.mkdir(parents=True)
    private.write_text("Private.")
    (workspace / "shortcut.txt").symlink_to(private)

    async def reasons(api, *paths, **fields):
        script = model.script("\n".join(f"MEDIA:{path}" for path in paths))
        turn = await api.send(await api.session(fake_bot.id, **fields), script.prompt)
        events = await api.collect(TURN_EVENTS, id=turn["id"])
        return [e.get("reason") for e in events if e["__typename"].startswith("File")]

    member = await new_member(admin, fake_bot.id)
    assert await reasons(member, private, "shortcut.txt") == ["There is no such file."] * 2
    assert await reasons(admin, private, "shortcut.txt", "uploads") == [
        None,
        "It is no plain file.",
    ]
    async with visiting_agent(fake_bot) as agent:
        outside = await reasons(admin, "../../SOUL.md", workspace / "SOUL.md", agentId=agent)
    assert outside == ["It is outside the agent's workspace."] * 2
    many = await reasons(admin, *(f"{number}.txt" for number in range(30)))
    assert (len(many), "20 files" in many[-1]) == (21, True)


@pytest.mark.databases("sqlite")
async def test_a_file_with_a_guarded_value_is_not_handed_over(server, team, model):
    value = unique("a-guarded-value")
    await team.owner.mutate("setCredential", "key", key="BANK_TOKEN", value=value, policy="ASK")
    (server.folder(team.instance) / "workspace" / "note.txt").write_text(f"It is {value}.")
    turn = await team.member.ask(team.instance, model.script("MEDIA:note.txt").prompt)
    (notice,) = await answers_in(team.member, turn)
    assert "It holds a guarded credential." in notice["text"]


async def test_an_answer_that_ran_out_of_tokens_is_marked(bot, model):
    turn = await bot.api.ask(bot.id, model.script("Half an ans", Finish("length")).prompt)
    seen = await bot.api.turn(turn, "status stopReason content")
    assert seen == {"status": "COMPLETED", "stopReason": "LENGTH", "content": "Half an ans"}
    assert [message["status"] for message in await answers_in(bot.api, turn)] == ["INCOMPLETE"]


async def test_a_task_whose_answer_ran_out_of_tokens_fails(fake_bot, model):
    script = model.script("Half an ans", Finish("length"))
    task = await finished(fake_bot.api, await create_task(fake_bot.api, fake_bot.id, script.prompt))
    assert (task["status"], task["result"]) == ("FAILED", "Half an ans")
    assert "limit of output tokens" in task["error"]


async def test_the_model_is_told_that_a_turn_was_cancelled(bot, model):
    hold, session = Hold(), await bot.api.session(bot.id)
    turn = await bot.api.send(session, model.script(hold).prompt)
    await hold.reached.wait()
    await bot.api.cancel(turn)
    await bot.api.ended(turn)
    assert (await bot.api.turn(turn, "stopReason"))["stopReason"] == "CANCELLED"
    for is_told in (True, False):
        script = model.script("Fine.")
        await bot.api.send(session, script.prompt, wait=True)
        assert ("before this one was cancelled" in script.last_prompt()) is is_told


@pytest.mark.parametrize(
    ("parts", "code", "advice"),
    [
        ([OVERFLOW], "CONTEXT_OVERFLOW", "`compactSession`"),
        ([Fail(404, "No such model.", "model_not_found")], "PROVIDER_REFUSED", "`Instance.models`"),
        (["So far", Finish("content_filter")], "PROVIDER_REFUSED", ""),
        ([""], "NO_ANSWER", "Ask again"),
    ],
)
async def test_a_failure_has_a_code_and_advice_that_works(real_bot, model, parts, code, advice):
    turn = await real_bot.api.ask(real_bot.id, model.script(*parts).prompt)
    seen = await real_bot.api.turn(turn, OUTCOME)
    assert (seen["status"], seen["stopReason"], seen["errorCode"]) == ("FAILED", "ERROR", code)
    assert advice in seen["error"]
    assert "/new" not in json.dumps(await real_bot.api.collect(TURN_EVENTS, id=turn["id"]))


async def test_a_compaction_within_a_turn_is_an_event(real_bot, model):
    api, session = real_bot.api, await real_bot.api.session(real_bot.id)
    for _ in range(3):
        await api.send(session, model.script("word " * 30_000).prompt, wait=True)
    turn = await api.send(session, model.script(Cut(OVERFLOW), "After it.").prompt)
    events = await api.collect(TURN_EVENTS, id=turn["id"])
    assert kinds_in(events)[1:-1] == ["CompactionStarted", "CompactionEnded", "TextDelta"]
    assert (events[2]["compacted"], text_in(events)) == (True, "After it.")

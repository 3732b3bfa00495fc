"""Turns, on the fake agent and on the real one."""

import json
from decimal import Decimal

from tests.support.api import (
    LOGS,
    SESSION_EVENTS,
    TURN_EVENTS,
    kinds_in,
    refused,
    text_in,
)
from tests.support.model import COST_PER_CALL, Fail, Hold, Think, Tool
from tests.support.model_apis import text_of
from tests.support.waiting import eventually

USAGE = "model usage { inputTokens outputTokens totalTokens costUsd }"
MESSAGES = (
    "messages { nodes { role text content { ... on ToolStatusContent { tool arguments state } } } }"
)


async def messages_of(api, session):
    return (await api.node("Session", session, MESSAGES))["messages"]["nodes"]


async def test_a_turn_streams_typed_events_and_is_stored(bot, model):
    note = {"path": "note.txt", "content": "naïve 雀 🐦"}
    script = model.script(
        Think("I should write."),
        "Let me write.",
        Tool("write", note),
        Tool("read", {"path": "note.txt"}),
        "It says:\n\n  naïve",
        " 雀 🐦",
    )
    session = await bot.api.session(bot.id)
    turn = await bot.api.send(session, script.prompt)
    events = await bot.api.collect(TURN_EVENTS, id=turn["id"])

    assert kinds_in(events) == [
        *("TurnStarted", "ReasoningDelta", "TextDelta", "ToolCalled", "ToolReturned"),
        *("ToolCalled", "ToolReturned", "TextDelta", "TurnEnded"),
    ]
    assert {event["turnId"] for event in events} == {turn["id"]}
    called, returned = ([e for e in events if e["__typename"] == k] for k in kinds_in(events)[3:5])
    assert [(call["tool"], call["arguments"]) for call in called] == [
        ("write", note),
        ("read", {"path": "note.txt"}),
    ]
    assert [call["callId"] for call in called] == [result["callId"] for result in returned]
    assert (returned[1]["output"], returned[1]["success"]) == (note["content"], True)

    stored = await bot.api.turn(turn, f"status prompt content error {USAGE}")
    assert stored == {
        "status": "COMPLETED",
        "prompt": script.prompt,
        "content": "Let me write.\n\nIt says:\n\n  naïve 雀 🐦",
        "error": None,
        "model": "test/m1",
        "usage": {
            "inputTokens": 300,
            "outputTokens": 60,
            "totalTokens": 360,
            "costUsd": str(3 * Decimal(COST_PER_CALL)),
        },
    }
    assert text_in(events) == stored["content"]
    messages = await messages_of(bot.api, session)
    assert [m["role"] for m in messages] == ["USER", "ASSISTANT", "TOOL", "TOOL", "ASSISTANT"]
    assert messages[2]["content"] == {"tool": "write", "arguments": note, "state": "COMPLETED"}
    assert messages[4]["text"] == "It says:\n\n  naïve 雀 🐦"


async def test_text_arrives_while_the_model_is_still_writing(bot, model):
    hold = Hold()
    script = model.script("Early words", hold, " and late ones.")
    turn = await bot.api.send(await bot.api.session(bot.id), script.prompt)
    async with bot.api.subscribe(TURN_EVENTS, id=turn["id"]) as stream:
        await stream.until_text("Early")
    running = await bot.api.turn(turn, "status content usage { totalTokens }")
    assert running == {"status": "RUNNING", "content": text_in(stream.seen), "usage": None}

    hold.release()  # with no client left
    assert (await bot.api.ended(turn))["content"] == "Early words and late ones."


async def test_text_streamed_before_a_tool_call_is_not_doubled(bot, model):
    script = model.script("Checking.", Tool("read", {"path": "nothing-here"}), "Checking.")
    turn = await bot.api.ask(bot.id, script.prompt)
    assert turn["content"] == "Checking.\n\nChecking."
    events = await bot.api.collect(TURN_EVENTS, id=turn["id"])
    assert [e["success"] for e in events if e["__typename"] == "ToolReturned"] == [False]


async def test_a_session_remembers_and_others_do_not(bot, model):
    session = await bot.api.session(bot.id)
    first, second, elsewhere = model.script("Plover."), model.script("Two."), model.script("Three.")
    await bot.api.send(session, first.prompt, wait=True)
    # OpenClaw would take this as an order to forget the session.
    await bot.api.send(session, f"/new {second.prompt}", wait=True)
    await bot.api.ask(bot.id, elsewhere.prompt)
    assert "Plover." in json.dumps(second.requests)
    assert f"/new {second.prompt}" in json.dumps(second.requests)
    assert "Plover." not in json.dumps(elsewhere.requests)


async def test_a_busy_session_rejects_by_default(bot, model):
    hold, session = Hold(), await bot.api.session(bot.id)
    turn = await bot.api.send(session, model.script(hold, "Done.").prompt)
    error = await refused(bot.api.send(session, "Me too"))
    assert (error.code, error.reason) == ("CONFLICT", "AGENT_BUSY")
    assert (await bot.api.ask(bot.id, model.script("Free.").prompt))["content"] == "Free."
    hold.release()
    assert (await bot.api.ended(turn))["status"] == "COMPLETED"


async def test_queued_turns_run_in_order(bot, model):
    hold, session = Hold(), await bot.api.session(bot.id)
    scripts = [model.script(hold, "One."), model.script("Two."), model.script("Three.")]
    turns = [await bot.api.send(session, script.prompt, whenBusy="QUEUE") for script in scripts]
    await hold.reached.wait()
    assert [(await bot.api.turn(t))["status"] for t in turns] == ["RUNNING", "QUEUED", "QUEUED"]
    assert (await bot.api.cancel(turns[1]))["status"] == "CANCELLED"
    hold.release()
    assert (await bot.api.ended(turns[2]))["content"] == "Three."
    assert [script.starts for script in scripts] == [1, 0, 1]
    prompts = [script.prompt for script in scripts]
    texts = [message["text"] for message in await messages_of(bot.api, session)]
    assert texts == [*prompts, "One.", "Three."]


async def test_interrupt_cancels_what_is_ahead(bot, model):
    session = await bot.api.session(bot.id)
    first = await bot.api.send(session, model.script("Half", Hold()).prompt)
    queued = await bot.api.send(session, model.script("Never.").prompt, whenBusy="QUEUE")
    async with bot.api.subscribe(TURN_EVENTS, id=first["id"]) as stream:
        await stream.until_text("Half")
    last = await bot.api.send(session, model.script("New.").prompt, whenBusy="INTERRUPT", wait=True)
    ended = [await bot.api.turn(turn) for turn in (first, queued, last)]
    assert [(turn["status"], turn["content"]) for turn in ended] == [
        ("CANCELLED", "Half"),
        ("CANCELLED", ""),
        ("COMPLETED", "New."),
    ]


async def test_cancel_stops_the_model_and_keeps_text_and_usage(bot, model):
    script = model.script(Tool("read", {"path": "SOUL.md"}), "So far", Hold())
    turn = await bot.api.send(await bot.api.session(bot.id), script.prompt)
    async with bot.api.subscribe(TURN_EVENTS, id=turn["id"]) as stream:
        await stream.until_text("So far")
        cancelled = await bot.api.cancel(turn)
        events = await stream.rest()
    assert (cancelled["status"], cancelled["content"]) == ("CANCELLED", "So far")
    assert [e["turnStatus"] for e in events if e["__typename"] == "TurnEnded"] == ["CANCELLED"]
    seen = await bot.api.turn(turn, "usage { costUsd } modelCalls { nodes { costUsd isEstimate } }")
    whole, cut = seen["modelCalls"]["nodes"]
    assert (whole, cut["isEstimate"]) == ({"costUsd": COST_PER_CALL, "isEstimate": False}, True)
    assert Decimal(seen["usage"]["costUsd"]) == Decimal(COST_PER_CALL) + Decimal(cut["costUsd"])
    await eventually(lambda: script.hung_up)
    assert await bot.api.cancel(turn) == cancelled


async def test_a_repeated_client_message_id_starts_nothing(bot, model):
    hold, session = Hold(), await bot.api.session(bot.id)
    script = model.script(hold, "Once.")
    first = await bot.api.send(session, script.prompt, clientMessageId="a")
    assert (await bot.api.send(session, script.prompt, clientMessageId="a"))["id"] == first["id"]
    hold.release()
    again = await bot.api.send(session, script.prompt, clientMessageId="a", wait=True)
    assert (again["id"], again["content"], script.starts) == (first["id"], "Once.", 1)


async def test_a_provider_error_ends_the_turn_once_and_frees_the_session(bot, model):
    session = await bot.api.session(bot.id)
    cursor = (await bot.api.node("Session", session, "eventCursor"))["eventCursor"]
    failed = await bot.api.send(session, model.script(Fail()).prompt, wait=True)
    assert (failed["status"], failed["content"]) == ("FAILED", "")
    assert "LLM request failed" in failed["error"]

    second = await bot.api.send(session, model.script("Better.").prompt, wait=True)
    async with bot.api.subscribe(SESSION_EVENTS, id=session, after=cursor) as stream:
        await stream.until(lambda event: event.get("turnStatus") == "COMPLETED")
    ends = [(e["turnId"], e["turnStatus"]) for e in stream.seen if "turnStatus" in e]
    assert ends == [(failed["id"], "FAILED"), (second["id"], "COMPLETED")]


async def test_a_prompt_of_one_mebibyte_reaches_the_model(bot, model):
    script = model.script("Long " * 40_000 + "end.")
    filler = 'é "\\ ' * 200_000
    prompt = (script.prompt + filler).encode()[: (1 << 20) - 8].decode(errors="ignore") + "THE END."
    prompt = "x" * ((1 << 20) - len(prompt.encode())) + prompt
    turn = await bot.api.ask(bot.id, prompt)
    assert (turn["status"], turn["prompt"]) == ("COMPLETED", prompt)
    assert turn["content"] == script.parts[0]
    assert any(prompt in text_of(message) for message in script.requests[0]["messages"])

    error = await refused(bot.api.ask(bot.id, prompt + "!"))
    assert (error.code, error.field) == ("PAYLOAD_TOO_LARGE", "text")


async def test_answers_stay_out_of_the_log(bot, model):
    *_, last = await bot.api.collect(LOGS, id=bot.id, follow=False)
    await bot.api.ask(bot.id, model.script("My salary is private.\n\nSo is this.").prompt)
    async with bot.api.subscribe(LOGS, id=bot.id, after=last["cursor"]) as stream:
        await stream.until(lambda batch: "withheld" in str(batch))

    log = "\n".join(await bot.api.log_lines(bot.id))
    assert "[gateway] " in log
    assert "salary" not in log
    assert "So is this" not in log

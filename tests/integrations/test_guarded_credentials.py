import json

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from services.adapters.gateway.stream_redactor import StreamRedactor
from services.adapters.gateway.updates import Called, Ending, Result, Said
from services.adapters.ssh.tunnel import Shell
from services.chat.recording.transcript import Transcript
from services.common.redaction import HIDDEN, Redactor
from services.common.scanning import scanned
from services.remote.terminal_host import redacted_output
from tests.support.api import LOGS, TURN_EVENTS, refused, unique
from tests.support.model import Think, Tool
from tests.support.work import parsed, roost_tool

REQUESTS = """query($id: ID) { credentialRequests(instanceId: $id) {
    nodes { key intent decision decider { id } } } }"""


def ask_for(key):
    return roost_tool("request_credential", key=key, intent="To deploy.")


def environments_of(server, instance):
    """The environments of an instance's processes. Fails unless it can read the agent's."""
    agent = psutil.Process(server.runner_state(instance)["agent_pid"]).environ()
    others = server.environments(instance)
    assert agent
    assert others
    return [agent, *others]


async def guard(api, policy, **fields):
    # On a shared bot, other tests' texts are held back if they end as a form of this begins.
    key, value = unique("deploy").upper().replace("-", "_"), unique('^q"secret')
    await api.mutate("setCredential", "id", key=key, value=value, policy=policy, **fields)
    return key, value


async def test_the_agent_gets_the_value_and_nothing_of_roosts_does(bot, model):
    api, server = bot.api, bot.server
    cursor = await api.cursor_now()
    key, value = await guard(api, "ALLOW", instanceId=bot.id, description="For deploying")
    script = model.script(
        roost_tool("list_access"),
        ask_for(key.lower()),
        Think(f"So {value}."),
        roost_tool("create_todo", title=f"Use {value}"),
        *f"It is {value}, not ^q",
    )
    turn = await api.ask(bot.id, script.prompt)
    listed, answer, _ = map(parsed, script.tool_results())
    assert {"key": key, "description": "For deploying"} in listed["credentials"]
    assert answer == {"value": value}
    assert turn["content"] == f"It is {HIDDEN}, not ^q"

    telltale = value[3:]
    assert telltale not in str(environments_of(server, bot.id))
    assert telltale not in (server.folder(bot.id) / "openclaw.json").read_text()
    assert telltale not in server.log + str(await api.log_lines(bot.id))
    for table in ("events", "messages", "message_terms", "turns", "todos", "audit_entries"):
        assert telltale[-8:] not in str(server.sql(f"SELECT * FROM {table}")), table
    told = await api.events_since(cursor, "", 2, "CREDENTIAL_REQUESTED", "CREDENTIAL_DECIDED")
    assert [event["__typename"] for event in told] == ["CredentialRequested", "CredentialDecided"]
    kinds = [entry["eventType"] for entry in await api.audit(instanceId=bot.id)]
    assert kinds[:2] == ["CREDENTIAL_DECISION", "CREDENTIAL_REQUEST"]


async def test_an_owner_decides_by_card(team, model):
    owner, member = team.owner, team.member
    (key, value), (barred, _) = await guard(owner, "ASK"), await guard(owner, "DENY")
    script = model.script(ask_for(barred), ask_for(key), ask_for(key), ask_for(key))
    turn = await member.send(await member.session(team.instance), script.prompt)
    async with member.subscribe(TURN_EVENTS, id=turn["id"]) as events:

        async def answer(api, action):
            return await api.mutate(
                "respondToAction", "id", messageId=card["messageId"], actionId=action
            )

        for who, action in ((member, "deny"), (owner, "release"), (None, None)):
            card = await events.until(lambda event: event["__typename"] == "ActionRequested")
            assert card["description"] == "To deploy."
            assert (await refused(answer(member, "release"))).code == "FORBIDDEN"
            await (answer(who, action) if who else member.cancel(turn))
    by_policy, by_member, given_out = script.tool_results()
    assert ("policy denies" in by_policy, "person denied" in by_member) == (True, True)
    assert json.loads(given_out) == {"value": value}
    requests = (await owner(REQUESTS, id=team.instance))["nodes"][::-1]
    assert [(each["decision"], each["decider"]) for each in requests] == [
        ("DENIED", None),
        ("DENIED", {"id": member.user["id"]}),
        ("ALLOWED", {"id": owner.user["id"]}),
        ("LAPSED", None),
    ]


@pytest.mark.databases("sqlite")
async def test_a_credential_stays_guarded_and_out_of_an_open_log(server, team, model):
    owner = team.owner
    async with team.member.subscribe(LOGS, id=team.instance) as log:
        await log.next()
        key, _ = await guard(owner, "ASK")
        for place in ({}, {"instanceId": team.instance}):
            again = await owner.mutate(
                "setCredential", "policy", key=key, value="another one", **place
            )
            assert again == {"policy": "ASK"}
        printed = Tool("print", {"hex": b"leak: another one\n".hex()})
        await owner.ask(team.instance, model.script(printed).prompt)
        batch = await log.until(lambda batch: "leak" in str(batch))
    assert f"leak: {HIDDEN}" in str(batch)
    assert (
        await refused(owner.mutate("setCredential", "id", key=key, value="short"))
    ).field == "value"
    await owner.mutate("setCredential", "id", key="A_TOKEN", value="was in the open")
    await owner.mutate("setCredential", "id", key="A_TOKEN", policy="ALLOW")
    await owner.ask(team.instance, "Is the restart over?")
    assert not any("A_TOKEN" in each for each in environments_of(server, team.instance))


SECRET = "abab-abac-0123"


@given(
    st.lists(st.sampled_from(["a", "ab", "abab-", ".", SECRET]), min_size=1, max_size=12),
    st.sets(st.integers(1, 170)),
    st.sampled_from([Called("1", "read", {}), Ending(Result.ANSWERED)]),
)
def test_however_text_is_cut_all_of_it_but_the_secret_is_shown(parts, cuts, then):
    text, redactor, transcript = "".join(parts), Redactor([SECRET]), Transcript()
    said = [Said(redactor.scrub(text[:cut])) for cut in (*sorted(cuts), len(text))]
    for update in StreamRedactor(redactor).redact([*said, then]):
        transcript.apply(update)
    assert transcript.content == redactor.scrub_truncated(text.replace(SECRET, HIDDEN))


@pytest.mark.parametrize("cut", range(1, len(SECRET)))
async def test_a_value_that_is_cut_between_reads_passes_no_terminal_or_download(cut):
    first, second = f"a {SECRET[:cut]}".encode(), f"{SECRET[cut:]}!".encode()
    reads, shell = [first, second, b""], Shell()

    async def read(_within):
        return reads.pop(0)

    shell.read = read
    shown = [text async for text in redacted_output(shell, Redactor([SECRET]))]
    assert "".join(shown) == f"a {HIDDEN}!"

    async def chunks():
        yield first
        yield second

    passed, passed_before_match = [], []

    async def on_match():
        passed_before_match.append(b"".join(passed))

    async for chunk in scanned(chunks(), [SECRET], on_match):
        passed.append(chunk)
    assert b"".join(passed) == first + second
    assert [b"a ".startswith(each) for each in passed_before_match] == [True]


async def test_a_terminal_shows_what_only_looked_like_the_start_of_a_value():
    shell = Shell()
    shell.data_received(b"$ ab", None)
    output = redacted_output(shell, Redactor([SECRET]))
    assert [await anext(output), await anext(output)] == ["$ ", "ab"]
    await output.aclose()

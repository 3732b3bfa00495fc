import pytest

from services.common.errors import SetupError
from services.integrations.push.fcm import ServiceAccount
from tests.support.api import refused, unique
from tests.support.model import Fail
from tests.support.outside.fcm import failure
from tests.support.sessions import act
from tests.support.waiting import eventually
from tests.support.work import roost_tool

DEVICES = "{ pushDevices { name } }"


async def register(api, **fields):
    await api.mutate("registerPushToken", "id", token=(token := unique("device")), **fields)
    return token


async def bodies(outside, device, count):
    await eventually(lambda: len(outside.fcm.received[device]) >= count)
    return [message["notification"]["body"] for message in outside.fcm.received[device]]


async def test_cards_and_answers_reach_those_who_must_act(team, model, outside):
    member, owner = team.member, team.owner
    phone, owners_phone = await register(member), await register(owner)
    await owner.mutate("setCredential", "id", key="DEPLOY", value="long enough", policy="ASK")
    script = model.script(
        roost_tool("request_credential", key="DEPLOY", intent="Ship."), "🦉" * 5000
    )
    session = await member.session(team.instance, title="Owls")
    turn = await member.send(session, script.prompt)
    assert await bodies(outside, phone, 1) == await bodies(outside, owners_phone, 1) == ["Ship."]
    card = outside.fcm.received[owners_phone][0]["data"]
    await owner.mutate("respondToAction", "id", messageId=card["messageId"], actionId="deny")
    assert (await bodies(outside, phone, 2))[1] == "🦉" * 199 + "…"
    answer = outside.fcm.received[phone][1]
    assert answer["notification"]["title"] == "Owls"
    assert [answer["data"][key] for key in ("kind", "sessionId", "turnId")] == [
        "TURN_ENDED",
        session,
        turn["id"],
    ]
    await member.send(session, model.script(Fail()).prompt)
    assert (await bodies(outside, phone, 3))[2] == "The turn failed."
    assert len(outside.fcm.received[owners_phone]) == 1


@pytest.mark.databases("sqlite")
async def test_failures_are_retried_until_read_and_dead_tokens_dropped(
    server, team, model, outside
):
    member, fcm = team.member, outside.fcm
    flaky, gone = await register(member, name="Flaky"), await register(member, name="Gone")
    fcm.failures[flaky] = [failure(503, "UNAVAILABLE", "UNAVAILABLE")]
    fcm.failures[gone] = [failure(404, "NOT_FOUND", "UNREGISTERED")]
    session = await member.session(team.instance)
    await member.send(session, model.script("First.").prompt)
    assert await bodies(outside, flaky, 1) == ["First."]
    assert await member(DEVICES) == [{"name": "Flaky"}]

    fcm.access_token = unique("renewed")
    fcm.failures[flaky] = [
        failure(429, "RESOURCE_EXHAUSTED", "QUOTA_EXCEEDED", **{"retry-after": "3"})
    ]
    await member.send(session, model.script("Read in time.").prompt)
    await eventually(lambda: not fcm.failures[flaky])
    await act(member, "markSessionRead", session)
    await eventually(lambda: not server.sql("SELECT id FROM push_notices"))
    assert await bodies(outside, flaky, 1) == ["First."]


@pytest.mark.databases("sqlite")
async def test_a_device_is_its_latest_users_until_they_sign_out(admin):
    _, first = await admin.new_workspace()
    second = await first.new_user()
    token = await register(first)
    await second.mutate("registerPushToken", "id", token=token, name="Shared")
    assert (await first(DEVICES), await second(DEVICES)) == ([], [{"name": "Shared"}])
    await refused(first("mutation($t: String!) { unregisterPushToken(token: $t) }", t=token))
    await second("mutation { logout }")
    assert await (await second.login(second.user["username"]))(DEVICES) == []


def test_the_key_file_is_read_in_any_encoding_and_a_wrong_one_is_explained(outside, tmp_path):
    file, text = tmp_path / "key.json", outside.fcm.key_file()
    for encoding in ("utf-8-sig", "utf-16"):
        file.write_text(text, encoding, newline="\r\n")
        assert ServiceAccount.read(file).project_id == "project"
    for wrong in ("{}", text.replace("PRIVATE KEY-----\\nM", "PRIVATE KEY-----\\nX")):
        file.write_text(wrong)
        with pytest.raises(SetupError, match="must be a service account's key"):
            ServiceAccount.read(file)

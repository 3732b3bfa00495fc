"""The list of all the cards that wait for a user."""

from tests.support.cards import approval, credential_request, question, raise_card, respond
from tests.support.work import TASK_EVENTS, create_task, finished


async def open_cards(api, arguments="first: 50"):
    page = await api(f"{{ openActionCards({arguments}) {{ totalCount nodes {{ id }} }} }}")
    assert page["totalCount"] == len(page["nodes"])
    return [card["id"] for card in page["nodes"]]


async def test_each_user_lists_the_cards_that_they_may_answer(admin, team, model):
    owner, member, instance = team.owner, team.member, team.instance
    requesting = await credential_request(owner)
    asked, turn = await raise_card(member, instance, model, question())
    owners, _ = await raise_card(owner, instance, model, approval())
    requested, _ = await raise_card(member, instance, model, requesting)
    task = await create_task(member, instance, model.script(approval(), "Done.").prompt)
    async with member.subscribe(TASK_EVENTS, id=task["id"]) as stream:
        of_task = (await stream.until(lambda event: "description" in event))["messageId"]

    everything = [asked, owners, requested, of_task]
    assert await open_cards(owner) == everything
    assert await open_cards(admin, f'workspaceId: "{team.workspace}"') == everything
    assert await open_cards(admin, f'instanceId: "{instance}"') == everything
    assert await open_cards(owner, f'userId: "{owner.user["id"]}"') == [owners]
    assert await open_cards(member) == [asked, requested, of_task]
    assert await open_cards((await admin.new_workspace())[1]) == []

    limit = """mutation($i: ID!, $ips: [String!]!) {
        setAllowedSourceIps(instanceId: $i, ips: $ips) { id } }"""
    await owner(limit, i=instance, ips=["192.0.2.7"])
    assert await open_cards(owner) == []
    await owner(limit, i=instance, ips=[])

    await respond(member, of_task, "deny")
    assert (await finished(member, task))["status"] == "COMPLETED"
    await member.cancel(turn)
    await member.ended(turn)
    assert await open_cards(owner) == [owners, requested]

"""Ids as a normalised cache needs them: one id stands for one thing, whatever its type."""

import json
from collections import defaultdict

from graphql import is_object_type

from tests.support.api import refused, unique
from tests.support.cards import CARD, approval, question, raise_card, respond
from tests.support.upgrade.filling import message_from_channel
from tests.support.walk import operation, root_fields, select_all

MODELS = "models { id qualifiedName isDefault }"
ANSWERS = """subscription($id: ID!, $after: String) { sessionEvents(sessionId: $id, after: $after) {
    __typename ... on ActionResolved { actionId actionValue }
    ... on MessageUpdated { content { ... on ActionCardContent { selectedActionId } } } } }"""


def offer_models(server, instance, default):
    listed = [
        {"provider": "test", "id": name, "tags": ["default"] * (name == default)}
        for name in ("m1", "m2")
    ]
    (server.folder(instance) / "workspace" / "models.json").write_text(json.dumps(listed))


def records_in(value):
    """Each object with an id in an answer: its type, its id, and its fields that hold no object."""
    if isinstance(value, dict) and "__typename" in value:  # free-form JSON has none
        kind = value["__typename"]
        fields = {name.removeprefix(f"{kind}_"): part for name, part in value.items()}
        if "id" in fields:
            plain = {name: part for name, part in fields.items() if "__typename" not in str(part)}
            yield kind, fields["id"], plain
    if isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from records_in(part)


def collisions_in(answers):
    """Each id and field for which the answers hold more than one value."""
    values = defaultdict(set)
    for _, id_, fields in records_in(answers):
        for name, value in fields.items():
            values[id_, name].add(json.dumps(value))
    return {key: found for key, found in values.items() if len(found) > 1}


async def read_everything(api, schema, world, other):
    """Ask each query for both workspaces, and `node` for one entity of each type."""
    # An administrator sees all but another user's devices and accounts with apps.
    own = """{ pushDevices { __typename id masked }
        integrations { account { __typename id status } } }"""
    answers = [(await world.owner.post(own)).json()["data"]]
    for kind, name, field in root_fields(schema):
        if kind == "query" and name != "node":
            ours = world.arguments()[name]
            theirs = {key: other.get(key, value) for key, value in ours.items()}
            for arguments in (ours, theirs)[: 1 + (ours != theirs)]:
                query = operation(schema, kind, name, field, arguments, depth=1)
                answers.append(await api(query, **arguments))
    nodes = {kind.name for kind in schema.get_possible_types(schema.get_type("Node"))}
    for kind, id_ in (*world.ids.items(), *other["entities"]):
        if kind in nodes:
            selection = select_all(schema, schema.get_type(kind), 2)
            query = f"query($id: ID!) {{ node(id: $id) {{ ... on {kind} {selection} }} }}"
            answers.append(await api(query, id=id_))
    return answers


async def test_no_id_stands_for_two_things(admin, schema, world, team, model):
    instances = world.ids["Instance"], team.instance
    await message_from_channel(admin.server, world.ids["Instance"], world.ids["Channel"])
    await world.owner.mutate("registerPushToken", "id", token=unique("device"))
    entities = [("Instance", team.instance)]
    for instance, default in zip(instances, ("m1", "m2"), strict=True):
        offer_models(admin.server, instance, default)
        await admin.mutate(
            "setCredential", "id", instanceId=instance, key="A_KEY", value=instance, policy="DENY"
        )
    for call in (question("Keep it", "Drop it"), question("Yes", "No"), approval(), approval()):
        card, _ = await raise_card(admin, team.instance, model, call)
        entities.append(("Message", card))
    other = {"workspaceId": team.workspace, "instanceId": team.instance, "entities": entities}

    answers = await read_everything(admin, schema, world, other)
    records = list(records_in(answers))
    with_id = {k.name for k in schema.type_map.values() if is_object_type(k) and "id" in k.fields}
    assert with_id - {kind for kind, _, _ in records} == set(), "make one of each in this test"
    assert all(isinstance(id_, str) for _, id_, _ in records)
    assert len({id_ for _, id_, fields in records if fields.get("value") == "1"}) > 1
    assert {f["isDefault"] for *_, f in records if f.get("qualifiedName") == "test/m1"} == {
        True,
        False,
    }
    if suspects := collisions_in(answers):
        # A value that changed during the reading is no collision, and is settled in the next.
        again = collisions_in(await read_everything(admin, schema, world, other))
        assert {key: found for key, found in again.items() if suspects.get(key) == found} == {}


async def test_a_card_takes_an_actions_id_or_its_value(fake_bot, model):
    api = fake_bot.api
    first, turn = await raise_card(api, fake_bot.id, model, question("Keep it", "Drop it"))
    second, other_turn = await raise_card(api, fake_bot.id, model, question("Yes", "No"))
    actions = (await api.node("Message", first, CARD))["content"]["actions"]
    assert [(each["value"], each["label"]) for each in actions] == [
        ("1", "Keep it"),
        ("2", "Drop it"),
    ]
    chosen = actions[1]["id"]
    assert (await refused(respond(api, second, chosen))).field == "actionId"

    session = (await api.turn(turn, "session { id eventCursor }"))["session"]
    answered = await respond(api, first, chosen)
    assert (answered["selectedActionId"], answered["selectedActionValue"]) == (chosen, "2")
    async with api.subscribe(ANSWERS, id=session["id"], after=session["eventCursor"]) as stream:
        resolved = await stream.until(lambda event: event["__typename"] == "ActionResolved")
    assert (resolved["actionId"], resolved["actionValue"]) == (chosen, "2")
    assert {"selectedActionId": chosen} in [event.get("content") for event in stream.seen]

    answered = await respond(api, second, "1")
    assert answered["selectedActionId"] == answered["actions"][0]["id"]
    for each in (turn, other_turn):
        assert (await api.ended(each))["status"] == "COMPLETED"


async def test_a_models_id_stands_for_its_name_in_every_input(admin, team, model):
    owner, place = team.owner, {"instanceId": team.instance}
    offer_models(admin.server, team.instance, "m1")
    offered = (await owner.instance(team.instance, MODELS))["models"][0]
    assert offered["qualifiedName"] == "test/m1" != offered["id"]
    named, stored = {"model": offered["id"]}, {"model": "test/m1"}
    assert await owner.mutate("createAgent", "model", **place, displayName="A", **named) == stored
    role = {"displayName": "R", "instructions": "Go."}
    assert await owner.mutate("createRole", "model", **role, **named) == stored
    assert await owner.mutate("setModelPrice", "model", input="1", output="1", **named) == stored

    await owner.ask(team.instance, "Hello")
    calls = "query($f: UsageFilter) { modelCalls(filter: $f) { nodes { model } } }"
    assert stored in (await owner(calls, f=named))["nodes"]
    usage = "query($f: UsageFilter) { usage(filter: $f) { totals { totalTokens } } }"
    assert (
        await owner(usage, f=named) == await owner(usage) != await owner(usage, f={"model": "a/b"})
    )

    def config(default):
        return model.config(agents={"defaults": {"model": default}})

    await admin.configure(team.instance, config(offered["id"]))
    saved = await admin.instance(team.instance, "config { text }")
    assert saved["config"]["text"] == config("test/m1")

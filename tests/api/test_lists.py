"""Sorting, searching and filtering lists."""

from graphql import build_schema, get_named_type

from services.common.folding import fold
from tests.api.test_schema import SDL
from tests.support.api import refused
from tests.support.replicas import metrics_of
from tests.support.work import create_task, finished

# In the order that is expected, in which neither case nor accents count.
TITLES = [
    *("100% sure", "a_b", "Äpfel", "apple", "APPLE", "axb", "Éclair", "it's", "Łódź", "Straße"),
    *("Ｗide", "zebra", "ΟΔΟΣ", "Ёлка", "яблоко", "ქართული", "日本語", "한국어"),
]


async def listed(api, field, arguments, selection):
    page = await api(f"{{ {field}({arguments}) {{ totalCount nodes {{ {selection} }} }} }}")
    assert page["totalCount"] == len(page["nodes"])
    return [node[selection] for node in page["nodes"]]


async def paged(api, field, arguments, selection, *, backwards=False):
    """Read a list two items at a time."""
    size, bound, cursor, more = (
        ("last", "before", "startCursor", "hasPreviousPage")
        if backwards
        else ("first", "after", "endCursor", "hasNextPage")
    )
    query = f"""query($at: String) {{ {field}({arguments}, {size}: 2, {bound}: $at) {{
        nodes {{ {selection} }} pageInfo {{ at: {cursor} more: {more} }} }} }}"""
    values, info = [], {"at": None, "more": True}
    while info["more"]:
        page = await api(query, at=info["at"])
        part, info = [node[selection] for node in page["nodes"]], page["pageInfo"]
        values = part + values if backwards else values + part
    return values


async def test_texts_sort_and_match_alike_in_any_script(team):
    api = team.member
    for title in (*TITLES[:3:-1], None, *TITLES[:4]):
        await api.session(team.instance, title=title)
    # Equal texts are in the order of their creation.
    expected = [None, *TITLES[:3], "APPLE", "apple", *TITLES[5:]]
    for backwards in (False, True):
        for order, titles in (("TITLE_ASC", expected), ("TITLE_DESC", expected[::-1])):
            arguments = f"orderBy: {order}"
            assert await paged(api, "sessions", arguments, "title", backwards=backwards) == titles

    query = "query($s: String) { sessions(search: $s, orderBy: TITLE_ASC) { nodes { title } } }"
    for search, titles in {
        " aPPl ": ["APPLE", "apple"],
        "ÄPF": ["Äpfel"],
        "e\u0301cl": ["Éclair"],
        "STRASSE": ["Straße"],
        "lodz": ["Łódź"],
        "wide": [TITLES[10]],
        "οδος": ["ΟΔΟΣ"],
        "ёЛК": ["Ёлка"],
        "ЯБЛ": ["яблоко"],
        "ქართ".upper(): ["ქართული"],
        "本": ["日本語"],
        "국": ["한국어"],
        "sure 100": ["100% sure"],
        "%": ["100% sure"],
        "a_b": ["a_b"],
        "'": ["it's"],
        "\\": [],
        "apple zebra": [],
        "  ": expected,
    }.items():
        assert [node["title"] for node in (await api(query, s=search))["nodes"]] == titles, search
    for search in ("x" * 201, " ".join("abcdefghijk")):
        assert (await refused(api(query, s=search))).field == "search"


async def test_instances_are_sorted_and_filtered_by_status_and_name(admin):
    workspace, owner = await admin.new_workspace()
    ids = {
        name: await admin.create_instance(workspaceId=workspace, displayName=name)
        for name in ("Zoë", "ärger", "Борис")
    }
    await owner.change("stop", ids["ärger"])
    for name, instance in ids.items():
        await owner.wait_for_status(instance, "STOPPED" if name == "ärger" else "RUNNING")
    for arguments, names in {
        "statuses: []": ["Zoë", "ärger", "Борис"],
        "orderBy: CREATED_AT_DESC": ["Борис", "ärger", "Zoë"],
        "orderBy: NAME_ASC": ["ärger", "Zoë", "Борис"],
        "orderBy: STATUS_ASC": ["Zoë", "Борис", "ärger"],
        "statuses: [STOPPED, FAILED]": ["ärger"],
        "statuses: [RUNNING], orderBy: NAME_DESC": ["Борис", "Zoë"],
        'search: "БОР"': ["Борис"],
        'search: "ZOE", statuses: [STOPPED]': [],
    }.items():
        assert await listed(owner, "instances", arguments, "displayName") == names, arguments
        assert await paged(owner, "instances", arguments, "displayName") == names, arguments


async def test_a_cursor_works_only_in_its_own_order(team):
    for title in "abc":
        await team.member.session(team.instance, title=title)
    query = """query($order: SessionOrder, $at: String) {
        sessions(orderBy: $order, first: 1, after: $at) {
            nodes { title } pageInfo { endCursor } } }"""
    orders = [*build_schema(SDL).get_type("SessionOrder").values, None]
    for made_in in orders:
        at = (await team.member(query, order=made_in))["pageInfo"]["endCursor"]
        for used_in in orders:
            call = team.member(query, order=used_in, at=at)
            if (made_in or "UPDATED_AT_DESC") == (used_in or "UPDATED_AT_DESC"):
                assert (await call)["nodes"] == [{"title": "b"}]
            else:
                error = await refused(call)
                assert (error.reason, error.field) == ("CURSOR_INVALID", "after")


async def test_every_list_takes_each_of_its_orders_searches_and_statuses(schema, world):
    shown = {"users": "username", "loops": "goal", "instances": "displayName"}
    shown["agents"] = "displayName"
    api = world.owner
    for name, field in schema.query_type.fields.items():
        if not field.args.keys() & {"orderBy", "statuses"}:
            continue
        everything = await listed(api, name, "first: 200", "id")
        assert everything, name
        if "orderBy" in field.args:
            orders = get_named_type(field.args["orderBy"].type).values
            for order in orders:
                ids = await paged(api, name, f"orderBy: {order}", "id")
                assert sorted(ids) == sorted(everything), (name, order)
            node = get_named_type(get_named_type(field.type).fields["nodes"].type)
            text = shown.get(name, "title" if "title" in node.fields else "name")
            word = next(filter(None, await listed(api, name, "first: 200", text))).split()[0]
            found = await listed(api, name, f'search: "{word.upper()}"', text)
            assert found, name
            assert all(fold(word) in fold(each) for each in found), name
            assert await listed(api, name, 'search: "no-such-word"', "id") == [], name
        if "statuses" in field.args:
            statuses = get_named_type(field.args["statuses"].type).values
            assert await listed(api, name, f"statuses: [{' '.join(statuses)}]", "id") == everything
            for status in statuses:
                assert set(await listed(api, name, f"statuses: {status}", "status")) <= {status}


def test_wherever_one_status_is_taken_a_list_is_too():
    kinds = build_schema(SDL).type_map.values()
    fields = [field for kind in kinds for field in getattr(kind, "fields", {}).values()]
    with_status = [field.args for field in fields if "status" in getattr(field, "args", ())]
    assert with_status
    assert all("statuses" in args or str(args["status"].type)[0] == "[" for args in with_status)


async def test_one_status_still_filters_but_not_beside_a_list(team):
    task = await finished(team.member, await create_task(team.member, team.instance))
    assert await listed(team.member, "tasks", "status: COMPLETED", "id") == [task["id"]]
    assert await listed(team.member, "tasks", "status: FAILED", "id") == []
    both = listed(team.member, "tasks", "status: FAILED, statuses: [FAILED]", "id")
    assert (await refused(both)).field == "statuses"


async def test_a_user_is_found_by_those_who_may_list_them(admin):
    workspace, owner = await admin.new_workspace()
    member = await owner.new_user()
    query = "query($id: ID!) { user(id: $id) { id username } }"
    assert await owner(query, id=member.user["id"]) == member.user
    assert await member(query, id=owner.user["id"]) is None
    in_team = f'workspaceId: "{workspace}"'
    assert await listed(admin, "users", in_team, "id") == [owner.user["id"], member.user["id"]]
    assert await listed(member, "users", in_team, "id") == [member.user["id"]]


async def test_each_instance_has_a_page_of_its_own_sessions(admin, team):
    owner = team.owner
    others = [await admin.create_instance(workspaceId=team.workspace) for _ in range(2)]
    for title in ("a", "b", "ç"):
        await owner.session(team.instance, title=title)
    await owner.session(others[0], title="d")
    await team.member.session(team.instance, title="e")

    async def pages(api, arguments, instances=3):
        found = await api(f"""{{ instances(first: {instances}) {{ nodes {{
            sessions({arguments}) {{
                totalCount nodes {{ title }} pageInfo {{ hasNextPage endCursor }} }} }} }} }}""")
        return [instance["sessions"] for instance in found["nodes"]]

    async def titles(api, arguments):
        return ["".join(s["title"] for s in page["nodes"]) for page in await pages(api, arguments)]

    for order in ("orderBy: null", "orderBy: TITLE_DESC"):
        first = await pages(owner, f"{order}, first: 2")
        assert [page["totalCount"] for page in first] == [4, 1, 0]
        assert [page["pageInfo"]["hasNextPage"] for page in first] == [True, False, False]
        assert await titles(owner, f"{order}, first: 2") == ["eç", "d", ""]
        assert await titles(owner, f"{order}, last: 3") == ["çba", "d", ""]
        after = first[0]["pageInfo"]["endCursor"]
        assert (await titles(owner, f'{order}, after: "{after}"'))[0] == "ba"
    assert await titles(owner, 'search: "C"') == ["ç", "", ""]
    assert [page["totalCount"] for page in await pages(owner, 'search: "C"')] == [1, 0, 0]
    assert await titles(owner, "status: ARCHIVED") == ["", "", ""]
    assert await titles(team.member, "first: 2") == ["e"]

    for instance in others:
        await owner.wait_for_status(instance, "RUNNING")

    async def queries_for(instances):
        counts = []
        for _ in range(8):  # the least, since the server makes some of its own
            before = (await metrics_of(admin.server))["roost_database_queries_total"]
            await pages(owner, "first: 2", instances)
            counts.append((await metrics_of(admin.server))["roost_database_queries_total"] - before)
        return min(counts)

    assert 0 < await queries_for(3) == await queries_for(1)

"""What the tests of sessions, messages and search have in common."""


async def act(api, verb, session, selection="id"):
    selected = f"{{ {selection} }}" if selection else ""
    return await api(f"mutation($id: ID!) {{ {verb}(id: $id) {selected} }}", id=session)


async def delete(api, noun, row_id):
    return await act(api, f"delete{noun}", row_id, None)


async def read(api, session, selection):
    return await api(f"query($id: ID!) {{ session(id: $id) {{ {selection} }} }}", id=session)


async def messages_in(api, session):
    return (await read(api, session, "messages { nodes { id role text } }"))["messages"]["nodes"]


async def search(api, query, session=None, selection="nodes { text }", **page):
    return await api(
        f"""query($query: String!, $session: ID, $first: Int, $after: String) {{
            searchMessages(query: $query, sessionId: $session, first: $first, after: $after) {{
                {selection} }} }}""",
        query=query,
        session=session,
        **page,
    )


async def texts_found(api, query, session=None):
    return [message["text"] for message in (await search(api, query, session))["nodes"]]


async def new_member(admin, instance):
    """A client for a new user, who may use this instance."""
    workspace = (await admin.instance(instance, "workspace { id }"))["workspace"]["id"]
    member = await admin.new_user(workspaceId=workspace)
    await admin.grant(instance, member)
    return member

from contextlib import asynccontextmanager

import httpx
from aiohttp import web

from tests.support.api import Api, unique
from tests.support.model import serve_app
from tests.support.outside.apps import Apps
from tests.support.outside.consent import CLIENT_ID, CLIENT_SECRET
from tests.support.outside.fcm import Fcm
from tests.support.outside.issuer import Issuer
from tests.support.outside.telegram import TOKEN, Telegram
from tests.support.work import roost_tool


class Outside:
    def __init__(self):
        self.issuer, self.apps, self.fcm, self.telegram = Issuer(), Apps(), Fcm(), Telegram()
        self.settings = {}  # that turn them on

    async def sign_on(self, server, selection="id username", **claims):
        query = f"""mutation($t: String!) {{
            loginWithIdToken(idToken: $t) {{ token user {{ {selection} }} }} }}"""
        signed_in = await Api(server)(query, t=self.issuer.id_token(**claims))
        return Api(server, signed_in["token"], signed_in["user"])

    async def consent(self, api, app, **fields):
        """The state and the code that come back."""
        await api.server.admin.mutate("configureIntegration", "name", **self.apps.registration(app))
        fields = {"provider": app, "redirectUrl": "myapp://back"} | fields
        begun = await api.mutate("connectIntegration", "authorizationUrl", **fields)
        async with httpx.AsyncClient(trust_env=False, verify=False) as http:
            back = (await http.get(begun["authorizationUrl"])).headers["x-back"]
        return dict(httpx.URL(back).params)

    async def connect(self, api, app, **fields):
        back = await self.consent(api, app, **fields)
        return await api.mutate("completeIntegration", "id status scopes", **back)

    async def one_of_each(self, api, instance, model, text):
        """The ids of a row in every table that is about spend and other services."""
        place = {"instanceId": instance}
        document = await api.server.admin.mutate(
            "publishLegalDocument", "id", kind="PRIVACY_POLICY", version=unique("v"), text="Text"
        )
        await api("mutation($i: [ID!]!) { acceptLegalDocuments(ids: $i) { id } }", i=document["id"])
        workspace = (await api.instance(instance, "workspace { id }"))["workspace"]["id"]
        await self.connect(api, "ZOOM", workspaceId=workspace)
        await self.consent(api, "ZOOM", workspaceId=workspace)
        asking = model.script(roost_tool("request_credential", key="NONE", intent=text), "Oh.")
        await api.ask(instance, asking.prompt)
        requests = "query($i: ID) { credentialRequests(instanceId: $i) { nodes { id } } }"
        channel = await api.mutate(
            "createChannel", "id", **place, name=text, driver="TELEGRAM", token=TOKEN
        )
        provider = {"name": unique("provider"), "baseUrl": model.url, "apiKey": "a-providers-key"}
        rows = {
            "Quota": await api.mutate("setQuota", "id", **place, monthlyTokens=10**9),
            "ModelProvider": await api.server.admin.mutate(
                "createModelProvider", "id", **provider, workspaceId=workspace
            ),
            "ModelPrice": await api.mutate(
                "setModelPrice", "id", model="a/b", input="1", output="1"
            ),
            "ModelCall": (await api("{ modelCalls { nodes { id } } }"))["nodes"][0],
            "CredentialRequest": (await api(requests, i=instance))["nodes"][0],
            "Channel": channel,
            "ChannelLink": await api.mutate(
                "createChannelLink", "id", channelId=channel["id"], remoteId="7", name=text
            ),
        }
        await api.ask(instance, "Is the restart over?")
        return {kind: row["id"] for kind, row in rows.items()}


@asynccontextmanager
async def serve_outside(folder):
    outside, app = Outside(), web.Application()
    for service in (outside.issuer, outside.fcm, outside.telegram, outside.apps):
        app.add_routes(service.routes)
    async with serve_app(app) as url:
        outside.fcm.url = outside.telegram.url = url
        outside.apps.url = url.replace("127.0.0.1", "localhost")  # another site, to a browser
        outside.issuer.url = f"{outside.apps.url}/issuer"
        (folder / "fcm.json").write_text(outside.fcm.key_file())
        outside.settings = {
            "ROOST_OIDC_ISSUER": outside.issuer.url,
            "ROOST_OIDC_CLIENT_ID": CLIENT_ID,
            "ROOST_OIDC_CLIENT_SECRET": CLIENT_SECRET,
            "ROOST_OIDC_AUDIENCES": "mobile-app",
            "ROOST_SIGN_UP": "@Team.test, guest@elsewhere.test",
            "ROOST_SIGN_UP_WORKSPACE": "own",
            "ROOST_FCM_KEY_FILE": str(folder / "fcm.json"),
            "ROOST_FCM_URL": url,
            "ROOST_PUSH_DELAY_SECONDS": "0",
        }
        yield outside

"""Roost behind a real nginx, set up as the docs say, and behind a company's proxy."""

import json
import re
import ssl
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil
import pytest
import websockets

from roost.client.proxy import proxy_for
from tests.conftest import assert_no_faults
from tests.support.api import PASSWORD, TURN_EVENTS, Stream, text_in
from tests.support.certificate import make_certificate
from tests.support.client import Client
from tests.support.internet import Internet
from tests.support.model import Hold, serve_app
from tests.support.nginx import Nginx
from tests.support.server import Server

DOCS = (Path(__file__).parents[2] / "docs/deploy.md").read_text().partition("## Behind nginx")[2]
LOGIN = "mutation($input: LoginInput!) { login(input: $input) { token } }"


@dataclass
class Site:
    server: Server
    instance: str
    port: int
    certificate: Path

    @property
    def url(self):
        return f"https://127.0.0.1:{self.port}"

    @property
    def tls(self):
        return ssl.create_default_context(cafile=self.certificate)

    def socket(self, path, cookie, origin=None, **options):
        """As a browser opens one: with no `Sec-Fetch-Site`."""
        options |= {"origin": origin or self.url, "ssl": self.tls, "proxy": None}
        headers = {"cookie": f"roost_session={cookie}"}
        url = self.url.replace("https", "wss") + path
        return websockets.connect(url, additional_headers=headers, **options)


def from_docs(language, replacements):
    text = re.search(rf"```{language}\n(.*?)```", DOCS, re.DOTALL)[1]
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.fixture(scope="module")
async def site(tmp_path_factory, model):
    folder, nginx = tmp_path_factory.mktemp("nginx"), Nginx()
    make_certificate(certificate := folder / "roost.crt", "roost.test")
    settings = from_docs("sh", {"roost.example.com": f"127.0.0.1:{nginx.port}"})
    server = Server(folder, **dict(re.findall(r"export (\w+)=(\S+)", settings)))
    places = {"listen 443": f"listen 127.0.0.1:{nginx.port}", ":8000": f":{server.port}"}
    try:
        await server.start()
        async with nginx.running(folder, from_docs("nginx", places | {"/etc/ssl": str(folder)})):
            instance = await server.admin.running_instance(config=model.config())
            yield Site(server, instance, nginx.port, certificate)
    finally:
        await server.close()
    assert_no_faults(server.log)


@pytest.fixture
async def browser(site):
    """A client that has signed in, and has only its cookie."""
    user = (await site.server.admin.new_user(role="OWNER")).user
    options = {"verify": site.tls, "trust_env": False, "timeout": 60}
    async with httpx.AsyncClient(base_url=site.url, headers={"origin": site.url}, **options) as web:
        given = {"input": {"username": user["username"], "password": PASSWORD}}
        signed_in = await web.post("/graphql", json={"query": LOGIN, "variables": given})
        assert "Secure" in signed_in.headers["set-cookie"]
        yield web


async def held_turn(site, model):
    admin, hold = site.server.admin, Hold()
    script = model.script("Early", hold, " and late")
    turn = await admin.send(await admin.session(site.instance), script.prompt)
    return {"query": TURN_EVENTS, "variables": {"id": turn["id"]}}, hold


async def test_a_websocket_streams_with_the_cookie(site, browser, model):
    payload, hold = await held_turn(site, model)
    cookie, protocol = browser.cookies["roost_session"], {"subprotocols": ["graphql-transport-ws"]}
    async with site.socket("/graphql", cookie, **protocol) as socket:
        await socket.send(json.dumps({"type": "connection_init"}))
        assert json.loads(await socket.recv())["type"] == "connection_ack"
        await socket.send(json.dumps({"type": "subscribe", "id": "1", "payload": payload}))
        await (stream := Stream(socket)).until_text("Early")
        hold.release()
        assert text_in(await stream.rest()) == "Early and late"

    async with site.socket("/graphql", cookie, "https://127.0.0.1:1", **protocol) as socket:
        await socket.send(json.dumps({"type": "connection_init"}))
        await socket.wait_closed()
        assert socket.close_code == 4403
    async with site.socket("/desktop/inst_absent", cookie) as socket:
        await socket.wait_closed()
        assert socket.close_code == 4404  # and so it got past signing in


async def test_server_sent_events_arrive_as_they_happen(site, browser, model):
    (payload, hold), events = await held_turn(site, model), []
    headers = {"accept": "text/event-stream"}
    async with browser.stream("POST", "/graphql", json=payload, headers=headers) as response:
        async for line in response.aiter_lines():
            if line.startswith("data: {"):
                events.append(json.loads(line.removeprefix("data: "))["data"]["turnEvents"])
                if text_in(events) == "Early":
                    hold.release()
    assert text_in(events) == "Early and late"


async def test_a_large_file_goes_up_and_comes_back(site, browser):
    session = await site.server.admin.session(site.instance)
    text = b"words " * 500_000
    sent = await browser.post(f"/sessions/{session}/files", files={"files": ("big.txt", text)})
    assert sent.status_code == 201, sent.text
    assert (await browser.get(sent.json()["results"][0]["file"]["url"])).content == text


@pytest.mark.parametrize("scheme", ["https", "http"])
async def test_the_command_line_uses_the_environments_proxy(site, model, tmp_path, scheme):
    """Only the proxy knows where the server's name leads."""
    target = site.port if scheme == "https" else site.server.port
    async with Internet(target).serving_proxy() as company:
        cli = Client(tmp_path, SSL_CERT_FILE=str(site.certificate), **company.settings)
        token = site.server.admin.token
        await cli("login", f"{scheme}://roost.test", "--with-token", stdin=token)
        prompt = model.script("Through the proxy.").prompt
        assert "Through the proxy." in (await cli("chat", site.instance, prompt, "--new")).stdout

        anonymous = {f"{scheme}_proxy": f"127.0.0.1:{company.proxy_port}"}
        refusal = (await cli("status", code=5, **anonymous)).stderr
        assert re.search(r"through the proxy 127.0.0.1:\d+: .*407", refusal)
        company.proxied.clear()
        await cli("status", ROOST_URL=site.server.url, ROOST_TOKEN=token)
        assert company.proxied == []


def test_a_host_in_no_proxy_is_called_directly(monkeypatch):
    monkeypatch.setenv("https_proxy", "proxy.test:3128")
    monkeypatch.setenv("no_proxy", "other.test, .inside.test")
    assert proxy_for("https://roost.inside.test:8443") is None
    assert proxy_for("https://roost.test").port == 3128


async def test_an_agent_without_a_sandbox_gets_the_servers_proxy(new_server):
    server = await new_server(https_proxy="127.0.0.1:1", no_proxy=".inside.test").start()
    state = server.runner_state(await server.admin.running_instance())
    environment = psutil.Process(state["agent_pid"]).environ()
    assert environment["HTTPS_PROXY"] == "http://127.0.0.1:1"
    assert environment["NO_PROXY"] == ".inside.test,localhost,127.0.0.1,::1"
    assert (environment["NODE_USE_ENV_PROXY"], "HTTP_PROXY" in environment) == ("1", False)


@pytest.mark.real
async def test_openclaw_reaches_its_model_through_the_servers_proxy(new_server, model, tmp_path):
    """Only the proxy knows where the provider's name leads."""
    tls = make_certificate(certificate := tmp_path / "certificate.pem", "model.test")
    async with (
        serve_app(model.app(), tls) as address,
        Internet(int(address.rpartition(":")[2])).serving_proxy() as company,
    ):
        settings = company.settings | {"NODE_EXTRA_CA_CERTS": str(certificate)}
        admin = (await new_server(real=True, **settings).start()).admin
        config = model.config().replace(model.url, "https://model.test/v1")
        instance = await admin.running_instance(config=config, modelAccess="DIRECT")
        assert (await admin.ask(instance, model.script("Proxied.").prompt))["content"] == "Proxied."

"""Finding a cluster and its credentials as kubectl does, against small TLS servers on loopback."""

import asyncio
import base64
import json
import ssl
import sys
import time
from contextlib import AsyncExitStack
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from types import SimpleNamespace

import psutil
import pytest
import yaml
from aiohttp import web
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from services.adapters.backends.interface import BackendError
from services.adapters.backends.kubernetes import credentials, exec_plugin
from services.adapters.backends.kubernetes.cluster import MAX_RETRIES
from services.adapters.backends.kubernetes.connect import find_cluster
from services.adapters.backends.kubernetes.kinds import Kind
from services.common.errors import SetupError
from tests.support.certificate import make_certificate
from tests.support.waiting import eventually

EXEC_API = "client.authentication.k8s.io/v1"
AUTHORITY = x509.BasicConstraints(ca=True, path_length=None)


class Api:
    """An API server that accepts one token, and records those that it is sent."""

    def __init__(self, folder, name):
        self.name, self.token = name, f"token-of-{name}"
        self.authority = folder / f"{name}.crt"
        self.tls = make_certificate(self.authority)
        self.url, self.seen, self.refusals, self.peers = None, [], [], []

    async def handle(self, request):
        self.seen.append(request.headers.get("Authorization", "").removeprefix("Bearer "))
        self.peers.append(request.transport.get_extra_info("ssl_object").getpeercert(True))
        if self.seen[-1] != self.token:
            return web.json_response({"message": "Unauthorized"}, status=401)
        if self.refusals:
            status, seconds = self.refusals.pop(0)
            return web.json_response({}, status=status, headers={"Retry-After": seconds})
        if request.path.endswith("/portforward"):
            channel = web.WebSocketResponse(protocols=["v4.channel.k8s.io"])
            await channel.prepare(request)
            return channel
        return web.json_response({"items": []})

    def config(self, user=None, name=None):
        name = name or self.name
        cluster = {"server": self.url, "certificate-authority": str(self.authority)}
        context = {"cluster": name, "user": name, "namespace": f"in-{self.name}"}
        return {
            "current-context": name,
            "contexts": [{"name": name, "context": context}],
            "clusters": [{"name": name, "cluster": cluster}],
            "users": [{"name": name, "user": user or {"token": self.token}}],
        }


class Plugin:
    """A credential plugin beside the kubeconfig, which prints what it was last given."""

    def __init__(self, folder):
        self.folder = folder
        self.user = {"exec": {"apiVersion": EXEC_API, "command": "./plugin"}}
        self.script("echo >> runs; cat answer")

    def script(self, text):
        (self.folder / "plugin").write_text(f'#!/bin/sh\ncd "$(dirname "$0")"\n{text}\n')
        (self.folder / "plugin").chmod(0o755)

    def gives(self, **status):
        answer = {"apiVersion": EXEC_API, "kind": "ExecCredential", "status": status}
        (self.folder / "answer").write_text(json.dumps(answer))

    @property
    def runs(self):
        return len((self.folder / "runs").read_text())


@pytest.fixture
async def stack():
    async with AsyncExitStack() as stack:
        yield stack


async def serve(stack, api):
    runner = web.ServerRunner(web.Server(api.handle), shutdown_timeout=0.05)
    await runner.setup()
    stack.push_async_callback(runner.cleanup)
    await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=api.tls).start()
    api.url = f"https://127.0.0.1:{runner.addresses[0][1]}"
    return api


@pytest.fixture
async def dev(stack, tmp_path):
    return await serve(stack, Api(tmp_path, "dev"))


@pytest.fixture
async def prod(stack, tmp_path):
    return await serve(stack, Api(tmp_path, "prod"))


@pytest.fixture
def plugin(tmp_path):
    return Plugin(tmp_path)


@pytest.fixture
def write(tmp_path):
    def write(config, name="config"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(config if isinstance(config, str) else yaml.dump(config))
        return str(tmp_path / name)

    return write


@pytest.fixture
def use(stack):
    async def use(*paths):
        cluster = await find_cluster(":".join(paths), None)
        stack.push_async_callback(cluster.close)
        return cluster

    return use


@pytest.fixture
def clock(monkeypatch):
    """Moves the time that credentials go by. It stands still otherwise."""
    clock = SimpleNamespace(now=time.time())
    stopped = SimpleNamespace(time=lambda: clock.now, monotonic=lambda: clock.now)
    monkeypatch.setattr(credentials, "time", stopped)
    return clock


def in_an_hour(clock):
    return datetime.fromtimestamp(clock.now + 3600, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def issue(name, extension, issuer=None):
    """A certificate with one extension and no key identifiers. By default it signs itself."""
    key, now, day = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC), timedelta(days=1)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    issuer = issuer or SimpleNamespace(subject=subject, key=key)
    certificate = (
        x509.CertificateBuilder(issuer.subject, subject, key.public_key(), 1, now - day, now + day)
        .add_extension(extension, True)
        .sign(issuer.key, hashes.SHA256())
    )
    return SimpleNamespace(
        subject=subject,
        key=key,
        pem=certificate.public_bytes(Encoding.PEM).decode(),
        key_pem=key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode(),
    )


async def twenty_calls(cluster):
    calls = (cluster.probe(Kind.POD) for _ in range(20))
    return await asyncio.gather(*calls, return_exceptions=True)


@pytest.mark.parametrize(
    ("in_first", "in_second", "chosen"),
    [("dev", "prod", "dev"), ("dev", "", "dev"), ("", "prod", "prod"), ("prod", "dev", "prod")],
)
async def test_the_first_file_that_sets_a_context_chooses_it(
    dev, prod, write, use, in_first, in_second, chosen
):
    cluster = await use(
        write(dev.config() | {"current-context": in_first}, "first"),
        write(prod.config() | {"current-context": in_second}, "second"),
    )
    await cluster.probe(Kind.POD)
    assert (cluster.namespace, dev.seen + prod.seen) == (f"in-{chosen}", [f"token-of-{chosen}"])


async def test_the_first_entry_of_a_name_wins_and_empty_or_missing_files_are_skipped(
    dev, prod, write, use, tmp_path
):
    same_names = [write(api.config(name="default"), api.name) for api in (dev, prod)]
    cluster = await use("", str(tmp_path / "missing"), write("", "empty"), *same_names)
    await cluster.probe(Kind.POD)
    assert (dev.seen, prod.seen) == ([dev.token], [])


async def test_paths_are_relative_to_the_file_that_names_them(dev, write, use):
    config = dev.config({"tokenFile": "token", "token": "older"})
    write(f"{dev.token}\n", "users/token")
    config["clusters"][0]["cluster"]["certificate-authority"] = dev.authority.name
    cluster = await use(write({"users": config.pop("users")}, "users/config"), write(config))
    await cluster.probe(Kind.POD)
    assert dev.seen == [dev.token]


@pytest.mark.parametrize("name", [None, "default"], ids=["switched", "overwritten"])
async def test_another_clusters_token_is_never_sent(dev, prod, write, use, name):
    cluster = await use(write(dev.config(name=name)), write(dev.config(), "second"))
    write(prod.config(name=name))
    dev.token = "revoked"
    for _ in range(2):
        with pytest.raises(BackendError, match="401"):
            await cluster.probe(Kind.POD)
    assert (set(dev.seen), prod.seen) == ({"token-of-dev"}, [])


async def test_a_new_token_of_the_chosen_context_is_taken_without_a_failed_call(dev, write, use):
    cluster = await use(write(dev.config()))
    dev.token = "renewed"
    write(dev.config() | {"current-context": "another"})
    await cluster.probe(Kind.POD)
    assert dev.seen == ["token-of-dev", "renewed"]


async def test_a_token_file_is_read_again_and_its_loss_does_no_harm(
    dev, write, use, clock, tmp_path
):
    cluster = await use(write(dev.config({"tokenFile": write("first", "token")})))
    write(dev.token, "token")
    clock.now += 90
    await cluster.probe(Kind.POD)
    (tmp_path / "token").unlink()
    clock.now += 3600
    await cluster.probe(Kind.POD)
    assert dev.seen == [dev.token] * 2


async def test_a_plugins_token_is_renewed_once_before_it_expires(dev, plugin, write, use, clock):
    plugin.gives(token=dev.token, expirationTimestamp=in_an_hour(clock))
    cluster = await use(write(dev.config(plugin.user)))
    assert (await twenty_calls(cluster), plugin.runs) == ([None] * 20, 1)
    clock.now += 3570
    dev.token, dev.seen = "renewed", []
    plugin.gives(token=dev.token, expirationTimestamp=in_an_hour(clock))
    assert (await twenty_calls(cluster), plugin.runs) == ([None] * 20, 2)
    assert dev.seen == ["renewed"] * 20


async def test_refused_calls_share_one_renewal_and_are_repeated(dev, plugin, write, use, clock):
    plugin.gives(token="revoked")
    cluster = await use(write(dev.config(plugin.user)))
    plugin.gives(token=dev.token)
    assert (await twenty_calls(cluster), plugin.runs) == ([None] * 20, 2)

    clock.now += 10
    dev.token = "for-a-stream"
    plugin.gives(token=dev.token)
    async with cluster.stream(Kind.POD, query={}) as chunks:
        assert b"items" in await anext(chunks)
    clock.now += 10
    dev.token = "for-a-tunnel"
    plugin.gives(token=dev.token)
    await (await cluster.forward_port("agent", 2222)).close()
    assert plugin.runs == 4


async def test_a_token_that_stays_refused_does_not_run_the_plugin_for_each_call(
    dev, plugin, write, use, clock
):
    plugin.gives(token="revoked")
    cluster = await use(write(dev.config(plugin.user)))
    for _ in range(20):
        with pytest.raises(BackendError, match="401"):
            await cluster.probe(Kind.POD)
    assert (plugin.runs, len(dev.seen)) == (2, 20)


async def test_an_empty_token_never_leaves_roost_anonymous(dev, plugin, write, use, clock):
    plugin.gives(token=dev.token, expirationTimestamp=in_an_hour(clock))
    cluster = await use(write(dev.config(plugin.user)))
    plugin.gives(token="")
    clock.now += 3570
    await cluster.probe(Kind.POD)  # with the old token, which is still good
    clock.now += 60
    with pytest.raises(BackendError, match=r"cannot be renewed.*neither a token nor"):
        await cluster.probe(Kind.POD)
    clock.now += 10
    plugin.gives(token=dev.token)
    await cluster.probe(Kind.POD)
    assert dev.seen == [dev.token] * 2


async def test_a_plugins_certificate_is_renewed(dev, plugin, write, use, clock):
    def renew(name):
        client = issue(name, AUTHORITY)
        dev.tls.load_verify_locations(cadata=client.pem)
        plugin.gives(
            clientCertificateData=client.pem,
            clientKeyData=client.key_pem,
            expirationTimestamp=in_an_hour(clock),
        )
        return ssl.PEM_cert_to_DER_cert(client.pem)

    dev.token, dev.tls.verify_mode = "", ssl.CERT_REQUIRED
    first = renew("first")
    cluster = await use(write(dev.config(plugin.user)))
    await cluster.probe(Kind.POD)
    clock.now += 3570
    second = renew("second")
    await cluster.probe(Kind.POD)
    assert dev.peers == [first, second]


async def test_a_client_certificate_in_the_file_is_shown(dev, write, use):
    client = issue("client", AUTHORITY)
    dev.token, dev.tls.verify_mode = "", ssl.CERT_REQUIRED
    dev.tls.load_verify_locations(cadata=client.pem)
    key = base64.b64encode(client.key_pem.encode()).decode()
    user = {"client-certificate": write(client.pem, "client.crt"), "client-key-data": key}
    await (await use(write(dev.config(user)))).probe(Kind.POD)
    assert dev.peers == [ssl.PEM_cert_to_DER_cert(client.pem)]


async def test_a_plugin_gets_its_arguments_variables_and_cluster(dev, plugin, write, use, tmp_path):
    plugin.gives(token=dev.token)
    plugin.script('printf "%s\\n" "$1" "$ZONE" "$KUBERNETES_EXEC_INFO" > given; cat answer')
    more = {"args": ["a b"], "env": [{"name": "ZONE", "value": "eu"}], "provideClusterInfo": True}
    await use(write(dev.config({"exec": plugin.user["exec"] | more})))
    argument, zone, request = (tmp_path / "given").read_text().splitlines()
    spec = json.loads(request)["spec"]
    assert (argument, zone, spec["interactive"]) == ("a b", "eu", False)
    assert spec["cluster"]["server"] == dev.url


async def test_a_token_in_the_file_comes_before_the_plugin(dev, plugin, write, use):
    plugin.gives(token="from-the-plugin")
    await (await use(write(dev.config(plugin.user | {"token": dev.token})))).probe(Kind.POD)
    assert dev.seen == [dev.token]


@pytest.mark.parametrize(
    ("script", "problem"),
    [
        ("printf 'Error:\\nSign in again.' >&2; exit 3", "code 3. Error: Sign in again"),
        ("echo hush", "printed no ExecCredential"),
    ],
)
async def test_a_plugins_failure_is_named(dev, plugin, write, use, script, problem):
    plugin.script(script)
    with pytest.raises(SetupError, match=problem) as refusal:
        await use(write(dev.config(plugin.user)))
    assert "hush" not in str(refusal.value)


async def test_a_missing_plugin_is_named_with_its_hint(dev, write, use):
    missing = {"apiVersion": EXEC_API, "command": "./nothing", "installHint": "Install it."}
    with pytest.raises(SetupError, match=r"nothing cannot be run.*Install it"):
        await use(write(dev.config({"exec": missing})))


async def test_a_plugin_that_hangs_is_ended(dev, plugin, write, use, monkeypatch):
    monkeypatch.setattr(exec_plugin, "PLUGIN_SECONDS", 0.2)
    plugin.script(f"exec {sys.executable} -c 'import signal; signal.pause()'")
    before = set(psutil.Process().children())
    with pytest.raises(SetupError, match="did not end within"):
        await use(write(dev.config(plugin.user)))
    await eventually(lambda: set(psutil.Process().children()) <= before)


async def test_retry_after_is_obeyed_within_limits(dev, write, use):
    cluster = await use(write(dev.config()))
    dev.refusals = [(429, "1"), (503, "0")]
    began = time.monotonic()
    await cluster.probe(Kind.POD)
    assert time.monotonic() - began > 0.9
    for refusals in ([(429, "3600")], [(429, "0")] * (MAX_RETRIES + 1), [(403, "0")], [(503, "")]):
        dev.refusals, dev.seen = list(refusals), []
        with pytest.raises(BackendError, match=str(refusals[0][0])):
            await cluster.probe(Kind.POD)
        assert len(dev.seen) == len(refusals)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "it is empty"),
        ("users:\n- name: a\n\tuser: {token: hush}\n", r"config, line 3: found character '\\t'"),
        ("users:\n- user:\n    token: hush: hush\n", "config, line 3: "),
        ("\0hush", "is not a text file"),
        ("hush", "does not hold a YAML mapping"),
        ("users: {token: hush}", "users must be a list"),
        ("users: [{name: a}, {name: a}]", "two users named 'a'"),
        ("kind: Config", "sets no current-context"),
        ("current-context: gone", "no context named 'gone'"),
        ("current-context: a\ncontexts: [{name: a, context: {cluster: b}}]", "no cluster named"),
    ],
)
async def test_a_broken_file_is_explained_and_not_quoted(write, use, text, problem):
    with pytest.raises(SetupError, match=problem) as refusal:
        await use(write(text))
    assert "hush" not in str(refusal.value)


async def test_json_may_be_indented_with_tabs(dev, write, use):
    await (await use(write(json.dumps(dev.config(), indent="\t")))).probe(Kind.POD)
    assert dev.seen == [dev.token]


async def test_an_authority_needs_no_key_identifiers(stack, write, use, tmp_path, monkeypatch):
    def as_python_3_13(*arguments, create=ssl.create_default_context, **options):
        context = create(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    api, authority = Api(tmp_path, "old"), issue("kubernetes", AUTHORITY)
    address = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    server = issue("server", address, authority)
    api.authority.write_text(authority.pem)
    api.tls.load_cert_chain(write(server.pem + server.key_pem, "server.pem"))
    await serve(stack, api)
    monkeypatch.setattr(ssl, "create_default_context", as_python_3_13)
    await (await use(write(api.config()))).probe(Kind.POD)

    make_certificate(api.authority)
    with pytest.raises(BackendError, match="certificate verify failed"):
        await (await use(write(api.config()))).probe(Kind.POD)


async def test_a_cluster_is_reached_through_the_proxy_with_no_password_from_netrc(
    stack, dev, write, use, monkeypatch
):
    seen = []

    async def answer_as_proxy(request):
        seen.append((request.url.host, request.headers["Authorization"]))
        return web.json_response({"items": []})

    await serve(stack, proxy := SimpleNamespace(handle=answer_as_proxy, tls=None))
    monkeypatch.setenv("http_proxy", proxy.url.replace("https", "http"))
    monkeypatch.setenv("no_proxy", "other.test")
    monkeypatch.setenv("NETRC", write("machine cluster.test login me password mine", "netrc"))
    dev.url = "http://cluster.test"
    await (await use(write(dev.config()))).items(Kind.POD, "")
    assert set(seen) == {("cluster.test", f"Bearer {dev.token}")}

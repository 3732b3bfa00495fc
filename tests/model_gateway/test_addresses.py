"""The guard, with a stubbed resolver. Only servers that these tests start are connected to."""

from contextlib import asynccontextmanager

import pytest
from aiohttp import web

from services.adapters.addresses import AddressGuard, AddressRefusedError
from services.adapters.http import OutboundHttp, Reach
from tests.support.model import serve_app

BY_ADMIN, BY_OWNER = Reach(may_be_private=True), Reach()


def guard_with(own=(), **names):
    async def resolve(host):
        answers = names[host.removesuffix(".test")]
        return answers.pop(0) if isinstance(answers, list) else [answers]

    return AddressGuard(own, resolve)


def verdict(guard, address, port=443):
    for who, may_be_private in (("anyone", False), ("admin", True)):
        try:
            guard.check(address, port, may_be_private=may_be_private)
            return who
        except AddressRefusedError:
            pass
    return "nobody"


@asynccontextmanager
async def client_and_server(guard):
    requests = []

    async def answer(request):
        requests.append(request)
        return web.Response(text="reached")

    app, http = web.Application(), OutboundHttp(guard)
    app.router.add_get("/{rest:.*}", answer)
    async with serve_app(app) as address:
        yield http, int(address.rpartition(":")[2]), requests
    await http.close()


@pytest.mark.parametrize(
    ("who", "addresses"),
    {
        "anyone": "8.8.8.8 2606:4700::1 ::ffff:8.8.8.8 64:ff9b::808:808",
        "admin": """127.0.0.1 127.9.9.9 0.0.0.0 :: ::1 10.1.2.3 172.16.0.1 192.168.1.1 100.64.0.1
            fd12::1 fec0::1 ::ffff:127.0.0.1 ::ffff:10.0.0.1 64:ff9b::a00:1 2002:a00:1::""",
        "nobody": """169.254.7.7 fe80::1 fe80::1%eth0 ::ffff:169.254.7.7 64:ff9b::a9fe:707
            2002:a9fe:707:: 224.0.0.1 fd00:ec2::254 100.100.100.200 168.63.129.16 2130706433""",
    }.items(),
)
def test_each_kind_of_address_is_classified_without_a_connection(who, addresses):
    verdicts = {address: verdict(guard_with(), address) for address in addresses.split()}
    assert verdicts == dict.fromkeys(verdicts, who)


async def test_roosts_own_services_are_refused_under_every_name_of_theirs():
    guard = guard_with([("0.0.0.0", 8000), ("db.test", 5432)], db="10.0.0.5")
    for port in (8000, 5432):
        await guard.prepare(port)
    assert {verdict(guard, each, 8000) for each in ("127.0.0.1", "127.0.0.2", "::1")} == {"nobody"}
    assert verdict(guard, "::ffff:10.0.0.5", 5432) == "nobody"
    assert verdict(guard, "127.0.0.1", 11434) == verdict(guard, "10.0.0.6", 5432) == "admin"


@pytest.mark.parametrize("host", ["models.test", "127.0.0.1"])
async def test_a_connection_that_an_administrator_opened_is_not_reused_for_others(host):
    async with client_and_server(guard_with(models="127.0.0.1")) as (http, port, requests):
        url = f"http://{host}:{port}/"
        assert (await http.request("GET", url, reach=BY_ADMIN)).body == b"reached"
        with pytest.raises(AddressRefusedError, match="only an administrator"):
            await http.request("GET", url, reach=BY_OWNER)
    assert len(requests) == 1


async def test_a_name_that_gets_a_private_address_after_a_check_is_refused():
    guard = guard_with(models=[[], ["127.0.0.1"]])
    async with client_and_server(guard) as (http, port, requests):
        await http.check(f"http://models.test:{port}/", BY_OWNER)  # which connects to nothing
        with pytest.raises(AddressRefusedError):
            await http.request("GET", f"http://models.test:{port}/", reach=BY_OWNER)
    assert requests == []


async def test_the_servers_proxy_is_used_for_names_that_the_guard_allows(monkeypatch):
    async with client_and_server(guard_with()) as (_, port, requests):
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{port}")
        http = OutboundHttp(guard_with(inner="127.0.0.1"))
        with pytest.raises(AddressRefusedError):
            await http.request("GET", f"http://inner.test:{port}/", reach=BY_OWNER)
        await http.request("GET", f"http://inner.test:{port}/", reach=BY_ADMIN)
        await http.close()
    assert [request.message.path for request in requests] == [f"http://inner.test:{port}/"]

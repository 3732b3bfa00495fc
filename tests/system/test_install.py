"""Roost as a newcomer gets it: installed outside the checkout, with nothing in its cache."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from aiohttp import web
from gql import Client, GraphQLRequest
from gql.transport.websockets import WebsocketsTransport

from tests.support.api import LOGS, TURN_EVENTS, WORKSPACE_EVENTS, kinds_in, text_in
from tests.support.browser import open_page
from tests.support.model import serve_app
from tests.support.server import clean_environment
from tests.support.waiting import eventually

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    subprocess.run(command, check=True, capture_output=True, **options)


def install(folder, requirement):
    """Into a new environment, which gets only what Roost declares that it needs."""
    uv = (sys.executable, "-m", "uv")
    run(*uv, "venv", "--python", sys.executable, folder)
    run(*uv, "pip", "install", "--python", folder, "-c", ROOT / "constraints.txt", requirement)
    return str(folder / "bin" / "roost")


def gql_client(server):
    payload = {"authorization": f"Bearer {server.admin.token}"}
    transport = WebsocketsTransport(server.url.replace("http", "ws"), init_payload=payload)
    return Client(transport=transport, execute_timeout=60)


async def follow(session, query, until, **variables):
    items = []
    async for result in session.subscribe(GraphQLRequest(query, variable_values=variables)):
        items += result.values()
        if until(items[-1]):
            break
    return items


@pytest.mark.real
async def test_the_main_job_from_a_wheel(tmp_path, new_server):
    run(sys.executable, "-m", "uv", "build", "--wheel", "--out-dir", tmp_path, ROOT)
    roost = install(tmp_path / "env", next(tmp_path.glob("*.whl")))
    settings = {"ROOST_CACHE_DIR": str(tmp_path / "cache"), "ROOST_SANDBOX": "true"}
    server = await new_server(real=True, command=roost, **settings).start()

    async with open_page() as page:
        await page.goto(server.url.replace("/graphql", "/"))
        await page.get_by_text("Roost is preparing its console").wait_for()
        await page.get_by_role("heading", name="Sign in to Roost").wait_for(timeout=300_000)

    # The first install is cut short, and the next start takes it up.
    instance = await server.admin.create_instance(displayName="First")

    async def is_fetching():
        return "packages" in ((await server.admin.instance(instance))["statusReason"] or "")

    await eventually(is_fetching, 120)
    await server.restart()
    async with gql_client(server) as client:
        is_over = lambda event: event.get("instanceStatus") in ("RUNNING", "FAILED")  # noqa: E731
        events = await follow(client, WORKSPACE_EVENTS, is_over)
        assert events[-1]["instanceStatus"] == "RUNNING", events
        assert any("Installing OpenClaw" in (event.get("statusReason") or "") for event in events)

        turn = await server.admin.send(await server.admin.session(instance), "Who are you?")
        seen = await follow(client, TURN_EVENTS, lambda _: False, id=turn["id"])
        assert kinds_in(seen) == [
            *(
                "TurnStarted",
                "ReasoningDelta",
                "ToolCalled",
                "ToolReturned",
                "TextDelta",
                "TurnEnded",
            )
        ]
        assert "# SOUL.md" in next(event["output"] for event in seen if "output" in event)
        assert "scripted offline model" in text_in(seen)
        assert "setCredential" in text_in(seen)
        logs = await follow(client, LOGS, lambda batch: turn["id"] in str(batch), id=instance)
        assert re.search(r"listening \(\d+ plugins: [^)]*roost-companion", str(logs))
        assert ("It runs in a sandbox" in str(logs)) != ("without a sandbox" in server.log)

    await server.restart()
    async with gql_client(server) as client:
        rest = await follow(
            client, TURN_EVENTS, lambda _: False, id=turn["id"], after=seen[2]["cursor"]
        )
        assert rest == seen[3:]
        is_back = lambda batch: "Starting the agent" in str(batch)  # noqa: E731
        later = await follow(client, LOGS, is_back, id=instance, after=logs[-1]["cursor"])
        assert "Stopping the agent" in str(later)


async def test_the_main_job_from_a_git_url(tmp_path, new_server):
    repository = tmp_path / "repository"
    listed = subprocess.check_output(["git", "ls-files", "-coz", "--exclude-standard"], cwd=ROOT)
    for name in filter(None, listed.decode().split("\0")):
        if (ROOT / name).exists():
            (repository / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, repository / name)
    git = ("git", "-c", "user.name=Test", "-c", "user.email=test@example.com")
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "All"]):
        run(*git, *arguments, cwd=repository)

    # After a prefetch that finds no Node on the PATH, the server needs no registry.
    roost, cache = install(tmp_path / "env", f"git+file://{repository}"), str(tmp_path / "cache")
    only_python = {"ROOST_CACHE_DIR": cache, "PATH": str(Path(roost).parent)}
    run(roost, "prefetch", "--no-openclaw", env=clean_environment() | only_python)
    offline = {"npm_config_offline": "true", "npm_config_cache": str(tmp_path / "npm")}
    server = await new_server(command=roost, ROOST_CACHE_DIR=cache, **offline).start()
    script = re.search(r'src="(/console/assets/.+?)"', (await server.get("/console")).text)[1]
    assert "Sign in to Roost" in (await server.get(script)).text
    turn = await server.admin.ask(await server.admin.create_instance(), "Who are you?")
    assert "scripted offline model" in turn["content"]
    page = await server.get("/graphql", headers={"accept": "text/html"})
    assert "graphiql.min.js" in page.text
    assert len((await server.get("/graphiql/tabs.json")).json()) > 5


async def test_a_failed_install_is_explained_and_tried_again_on_request(tmp_path, new_server):
    requests = []

    async def refuse(request):
        requests.append(request.path)
        return web.json_response({"error": "no such package"}, status=404)

    registry = web.Application()
    registry.router.add_get("/{path:.*}", refuse)
    async with serve_app(registry) as address:
        settings = {"npm_config_registry": address, "npm_config_cache": str(tmp_path / "npm")}
        server = await new_server(real=True, ROOST_CACHE_DIR=str(tmp_path), **settings).start()
        instance = await server.admin.create_instance()
        reason = (await server.admin.wait_for_status(instance, "FAILED"))["statusReason"]
        assert "could not be installed" in reason
        assert "404" in reason
        assert "startInstance" in reason

        requests.clear()
        await server.admin.change("start", instance)
        await eventually(lambda: "/openclaw" in requests)
        await server.admin.wait_for_status(instance, "FAILED")
        page = await server.get("/graphql", headers={"accept": "text/html"})
        assert (page.status_code, "could not be fetched" in page.text) == (503, True)
        async with open_page() as page:
            await page.goto(server.url.replace("/graphql", "/console"))
            await page.get_by_text("The console could not be fetched").wait_for(timeout=120_000)

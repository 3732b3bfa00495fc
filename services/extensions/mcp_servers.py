"""Registers and tests a workspace's remote MCP servers, and gives them to instances."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from urllib.parse import urlsplit

from tortoise.expressions import Subquery

from models import AuditEventType, Instance, InstanceMcpServer, McpServer
from services.access.actor import Actor
from services.access.audit import audit
from services.access.rows import find, lock, newest_first
from services.adapters.addresses import AddressRefusedError
from services.adapters.http import OutboundHttp, Reach, clean_url, origin_of
from services.adapters.mcp_client import McpTool, list_tools
from services.common.errors import BadInputError, ConflictError, UnavailableError
from services.common.field_rules import refuse_beyond
from services.common.slugs import slugify
from services.common.text import clean_label, limit_size, trim
from services.events.kinds import InstanceUpdated, McpServerChanged, McpServerDeleted
from services.events.workspace_events import WorkspaceEvents
from services.fleet.config.mcp_servers import endpoint_of
from services.fleet.instances import lock_managed
from services.fleet.records import InstanceRecords, lock_workspace
from services.storage.database import transactional
from services.storage.paging import Page, PageRequest
from services.storage.vault import Vault, mask

MAX_SERVERS = 100
MAX_HEADERS = 20
MAX_HEADER_BYTES = 8 << 10

_NAME = re.compile("[a-z][a-z0-9-]{0,29}")
_HEADER_NAME = re.compile("[A-Za-z0-9_-]{1,100}")
_OWN_HEADERS = (
    "accept",
    "connection",
    "content-",
    "host",
    "mcp-",
    "proxy-",
    "transfer-",
    "upgrade",
)


@dataclass(frozen=True)
class Header:
    name: str
    value: str = field(repr=False)


@dataclass(frozen=True)
class McpServers:
    records: InstanceRecords
    events: WorkspaceEvents
    http: OutboundHttp
    vault: Vault

    async def page(
        self, actor: Actor, workspace_id: str | None, page: PageRequest
    ) -> Page[McpServer]:
        return await newest_first(actor, McpServer, page, workspace_id=workspace_id)

    async def of_instances(self, wanted: Sequence[tuple[Actor, str]]) -> list[list[McpServer]]:
        """A batch comes from one operation, so from one actor."""
        given = await InstanceMcpServer.filter(instance_id__in=[id_ for _, id_ in wanted])
        rows = wanted[0][0].rows(McpServer).filter(id__in=list({g.server_id for g in given}))
        servers, pairs = await rows.order_by("name"), {(g.instance_id, g.server_id) for g in given}
        return [[each for each in servers if (id_, each.id) in pairs] for _, id_ in wanted]

    def shown_url(self, server: McpServer) -> str:
        url = urlsplit(self.vault.decrypt(server.url))
        return url._replace(query=url.query and mask("")).geturl()

    def masked_headers(self, server: McpServer) -> list[Header]:
        headers = endpoint_of(server, self.vault).headers
        return [Header(name, mask(value)) for name, value in headers.items()]

    async def create(
        self, actor: Actor, workspace_id: str | None, name: str, url: str, headers: Sequence[Header]
    ) -> McpServer:
        workspace = await actor.managed_workspace(workspace_id, "add an MCP server")
        server = McpServer(workspace_id=workspace.id, name=_clean_name(name))
        await self._apply(actor, server, url, headers)
        return await self._add(actor, server, await self._probe(server))

    async def update(
        self, actor: Actor, server_id: str, url: str | None, headers: Sequence[Header] | None
    ) -> McpServer:
        server = await find(actor, McpServer, server_id)
        await self._apply(actor, server, url, headers)
        return await self._save(actor, server, await self._probe(server), is_changed=True)

    async def test(self, actor: Actor, server_id: str) -> McpServer:
        server = await find(actor, McpServer, server_id)
        return await self._save(actor, server, await self._probe(server), is_changed=False)

    @transactional
    async def delete(self, actor: Actor, server_id: str) -> str:
        server = await self._lock(actor, server_id)
        await self._replan_users(server)
        await server.delete()
        await _audit(actor, server, "was deleted")
        self.events.publish(server.workspace_id, None, McpServerDeleted(mcp_server_id=server.id))
        return server.id

    @transactional
    async def give(self, actor: Actor, instance_id: str, server_id: str, *, has: bool) -> Instance:
        server = await self._lock(actor, server_id, "mcpServerId")
        instance = await lock_managed(actor, instance_id)
        if instance.workspace_id != server.workspace_id:
            raise BadInputError("The instance is in another workspace.", field="instanceId")
        given = InstanceMcpServer.filter(instance=instance, server=server)
        if await given.exists() == has:
            return instance
        await (
            InstanceMcpServer.create(instance=instance, server=server) if has else given.delete()
        )
        await _audit(actor, server, "was attached" if has else "was detached", instance)
        return await self.records.save_desired(instance, event=InstanceUpdated())

    async def _apply(
        self, actor: Actor, server: McpServer, typed: str | None, headers: Sequence[Header] | None
    ) -> None:
        if typed is not None:
            url = clean_url(typed, "url", may_be_plain=True)
            old = endpoint_of(server, self.vault) if server.url else None
            is_same_origin = old is not None and origin_of(old.url) == origin_of(url)
            if old and old.headers and headers is None and not is_same_origin:
                raise BadInputError(
                    "Headers are sent only to the host that they were given for. Pass them again.",
                    field="headers",
                )
            server.is_by_admin = actor.user.is_admin or (is_same_origin and server.is_by_admin)
            try:
                await self.http.check(url, Reach(may_be_private=server.is_by_admin))
            except AddressRefusedError as error:
                if error.needs_admin:
                    actor.require_admin("give an MCP server a private or loopback address", "url")
                raise BadInputError(str(error), field="url") from None
            server.url = self.vault.encrypt(url)
        if headers is not None:
            server.headers = self.vault.encrypt(json.dumps(_clean_headers(headers)))

    async def _probe(self, server: McpServer) -> list[McpTool] | str:
        """Return the server's tools, or else why it gave none."""
        try:
            return await list_tools(self.http, endpoint_of(server, self.vault))
        except UnavailableError as error:
            return str(error)

    @transactional
    async def _add(self, actor: Actor, server: McpServer, probed: list[McpTool] | str) -> McpServer:
        await lock_workspace(server.workspace_id)
        others = McpServer.filter(workspace_id=server.workspace_id)
        refuse_beyond(MAX_SERVERS, await others.count(), "A workspace", "MCP servers")
        if await others.filter(name=server.name).exists():
            raise ConflictError(
                f"An MCP server named {server.name} exists already.",
                reason="NAME_TAKEN",
                field="name",
            )
        await self._store(server, probed)
        await _audit(actor, server, "was added")
        return server

    @transactional
    async def _save(
        self, actor: Actor, seen: McpServer, probed: list[McpTool] | str, *, is_changed: bool
    ) -> McpServer:
        server = await self._lock(actor, seen.id)
        if is_changed:
            server.url, server.headers, server.is_by_admin = (
                seen.url,
                seen.headers,
                seen.is_by_admin,
            )
            await _audit(actor, server, "was changed")
        before = server.tools, server.error
        await self._store(server, probed)
        if is_changed or before != (server.tools, server.error):
            server.revision += 1
            await server.save()
            await self._replan_users(server)
        return server

    async def _store(self, server: McpServer, probed: list[McpTool] | str) -> None:
        server.tested_at, server.error = datetime.now(UTC), None
        if isinstance(probed, str):
            server.error = probed
        else:
            server.tools = json.dumps(list(map(asdict, probed)))
        await server.save()
        self.events.publish(server.workspace_id, None, McpServerChanged(mcp_server_id=server.id))

    async def _lock(self, actor: Actor, server_id: str, field: str = "id") -> McpServer:
        await lock_workspace((await find(actor, McpServer, server_id, field)).workspace_id)
        return await lock(actor, McpServer, server_id, field)

    async def _replan_users(self, server: McpServer) -> None:
        given = InstanceMcpServer.filter(server_id=server.id).values("instance_id")
        await self.records.replan(Instance.filter(id__in=Subquery(given)))


def _clean_name(typed: str) -> str:
    name = slugify(clean_label(typed, "name"))
    if not _NAME.fullmatch(name) or name == "roost":
        raise BadInputError(
            "`name` begins its tools' names, so use up to 30 letters, digits and hyphens, with a "
            "letter first. Roost keeps its own name for itself.",
            field="name",
        )
    return name


def _clean_headers(headers: Sequence[Header]) -> dict[str, str]:
    cleaned = {trim(each.name).removesuffix(":").title(): trim(each.value) for each in headers}
    if len(cleaned) != len(headers) or len(headers) > MAX_HEADERS:
        raise BadInputError(f"Pass up to {MAX_HEADERS} headers, each once.", field="headers")
    for name, value in cleaned.items():
        if not _HEADER_NAME.fullmatch(name) or name.lower().startswith(_OWN_HEADERS):
            raise BadInputError(f"{name[:100]!r} is no header that can be set.", field="headers")
        if not (value and value.isascii() and value.isprintable()):
            raise BadInputError(f"The value of {name} must be one line of ASCII.", field="headers")
        limit_size(value, MAX_HEADER_BYTES, "headers")
    return cleaned


async def _audit(
    actor: Actor, server: McpServer, what: str, instance: Instance | None = None
) -> None:
    kind, details = AuditEventType.EXTENSION_CHANGE, f"The MCP server {server.name} {what}."
    await audit(kind, details, instance, actor, workspace_id=server.workspace_id)

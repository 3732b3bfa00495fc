"""`roost serve`: opens the port, runs the services and uvicorn, and shuts down gracefully."""

import asyncio
import gc
import ipaddress
import os
import resource
import signal
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import structlog
import uvicorn

from roost.allocator import release_large_buffers
from roost.assembly import run_services
from roost.data_dir import DataDir
from roost.greeting import greeting
from roost.http.app import build_app
from roost.http.drain import Drain
from roost.http.internals import DirectWebSocketProtocol
from roost.logs import configure_logging
from roost.settings import Settings, secrets_in, settings_warnings
from services.adapters.tracing.environment import exporter_secrets
from services.common.concurrency import Supervisor
from services.common.errors import SetupError
from services.common.startup import end_quick_start

log = structlog.get_logger()

CLOSE_GRACE_SECONDS = 1  # after the drain's deadline, for clients to read their last response
MIN_EXPOSED_SECRET_LENGTH = 16
KEEP_ALIVE_SECONDS = 95  # longer than proxies keep a connection, or one may close as it is used
MAX_OPEN_FILES = 1 << 17


class _Server(uvicorn.Server):
    def __init__(
        self,
        config: uvicorn.Config,
        settings: Settings,
        drain: Drain,
        greet: Callable[[], object],
        begin_hand_over: Callable[[], object],
    ) -> None:
        super().__init__(config)
        self._settings = settings
        self._drain = drain
        self._greet = greet
        self._begin_hand_over = begin_hand_over

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self._greet()  # only now, since a script that reads it may send a signal at once

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        seconds = self._settings.drain_timeout_seconds
        self._drain.end_all(within=seconds)
        asyncio.get_running_loop().call_later(
            seconds + CLOSE_GRACE_SECONDS, self._abort_connections
        )
        await super().shutdown(sockets)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        # uvicorn would raise the signal again as it returns, before the services have stopped.
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) is not signal.SIG_IGN or number is not signal.SIGHUP:
                asyncio.get_running_loop().add_signal_handler(number, self._stop)
        yield

    def _stop(self) -> None:
        """Begin to drain, and exit after the delay or on a second signal."""
        if self._drain.has_begun:
            self.should_exit = True
            return
        log.info("Roost is stopping.", delay_seconds=self._settings.drain_delay_seconds)
        self._drain.begin()
        self._begin_hand_over()
        asyncio.get_running_loop().call_later(self._settings.drain_delay_seconds, self._stop)

    def _abort_connections(self) -> None:
        """Abort the remaining connections. One whose client has stopped reading never closes."""
        for connection in list(self.server_state.connections):
            connection.transport.abort()


async def serve(settings: Settings) -> None:
    secrets = secrets_in(settings) + exporter_secrets(os.environ)
    configure_logging(settings.log_level, settings.log_format, secrets)
    allow_many_files()
    release_large_buffers()
    # Switch threads sooner: SQLite's takes the GIL three times a query, waiting 5 ms each time.
    sys.setswitchinterval(0.0005)
    with _listen(settings) as listener:
        _refuse_weak_secrets(settings, listener)
        settings = settings.model_copy(update={"port": listener.getsockname()[1]})  # if it was 0
        data = DataDir(settings.data_dir)
        async with run_services(settings, data) as running, Supervisor() as tasks:

            async def hand_over() -> None:
                await running.hand_over()
                log.info("The instances are handed over.")

            welcome = await greeting(listener, settings, data, running)

            def greet() -> None:
                print(welcome, flush=True)
                log.info("Roost has started.", replica_id=running.services.operations.replica_id)
                for warning in settings_warnings(settings):
                    log.warning("A setting may not do what was meant.", cause=warning)

            drain = Drain()
            config = uvicorn.Config(
                build_app(running.services, settings, tasks, drain, running.tracer),
                lifespan="off",
                log_config=None,
                access_log=False,
                server_header=False,
                proxy_headers=bool(settings.trusted_proxies),
                forwarded_allow_ips=[str(network) for network in settings.trusted_proxies],
                timeout_keep_alive=KEEP_ALIVE_SECONDS,
                ws=DirectWebSocketProtocol if settings.fast_graphql else "websockets-sansio",
                ws_max_size=settings.max_request_bytes,
                ws_per_message_deflate=False,
            )
            _begin_collecting_garbage(running.is_first_start)
            server = _Server(
                config, settings, drain, greet, lambda: tasks.spawn("hand over", hand_over())
            )
            await server.serve([listener])


def allow_many_files() -> None:
    """Raise the open-file limit, often 1,024, since each socket and instance takes a file."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = MAX_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, MAX_OPEN_FILES)
    with suppress(ValueError, OSError):  # macOS has a lower limit than it reports
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def _begin_collecting_garbage(is_first_start: bool) -> None:
    """Enable the collector, with a high threshold, since a full collection pauses all streams."""
    if is_first_start:
        gc.collect()  # free the migrations' garbage before the heap is frozen
    gc.set_threshold(10_000)
    end_quick_start()


def _listen(settings: Settings) -> socket.socket:
    host = settings.host.strip("[]")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, settings.port), family=family, backlog=2048)
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0]
        raise SetupError(
            f"Roost cannot listen on {host}, port {settings.port}: {cause}. "
            "Choose another --host or --port."
        ) from error


def _refuse_weak_secrets(settings: Settings, listener: socket.socket) -> None:
    is_exposed = not ipaddress.ip_address(listener.getsockname()[0]).is_loopback
    tokens = {"ADMIN": settings.admin_token, "METRICS": settings.metrics_token}
    for kind, token in tokens.items():
        if is_exposed and token and len(token) < MIN_EXPOSED_SECRET_LENGTH:
            raise SetupError(
                f"ROOST_{kind}_TOKEN needs {MIN_EXPOSED_SECRET_LENGTH} characters or more when "
                "Roost listens beyond loopback. Make one with: openssl rand -hex 24"
            )

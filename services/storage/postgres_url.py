"""Reads a PostgreSQL URL as psql does, with its service file and its PG… variables.

Tortoise and asyncpg each read one differently, and asyncpg passes over variables that ask for
more security.
"""

import configparser
import os
import re
import ssl
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote, urlencode

from services.common.errors import SetupError

SCHEMES = ("postgres", "postgresql")
APPLICATION_NAME = "roost"
DEFAULT_PORT = 5432
CONNECT_SECONDS = 10
CONNECT_SECONDS_AMONG_SEVERAL = 5
SILENCE_SECONDS = 15

_FILES = ("sslcert", "sslcrl", "sslkey", "sslrootcert")
_FOR_DRIVER = (
    *_FILES,
    *("dbname", "user", "password", "passfile", "gsslib", "krbsrvname", "sslmode", "sslpassword"),
    *("sslnegotiation", "ssl_max_protocol_version", "ssl_min_protocol_version"),
)
_READ_HERE = (
    *("host", "hostaddr", "port", "service", "target_session_attrs", "connect_timeout"),
    *("tcp_user_timeout", "application_name", "options", "ssl", "requiressl"),
)
# These change neither which database is reached nor how safely.
_IGNORED = (
    *("client_encoding", "fallback_application_name", "gssdelegation", "load_balance_hosts"),
    *("keepalives", "keepalives_count", "keepalives_idle", "keepalives_interval"),
    *("max_protocol_version", "min_protocol_version", "sslcompression"),
)
_VERIFY = (
    "Use sslmode=verify-full in its place, which checks the server's certificate. Name the "
    "authority's file in sslrootcert, or write sslrootcert=system for a public one."
)
# What the driver cannot do: the values that ask for nothing, and the advice for any other.
_UNSUPPORTED = {
    "channel_binding": (("disable", "prefer"), _VERIFY),
    "gssencmode": (("disable", "prefer"), _VERIFY),
    "require_auth": ((), _VERIFY),
    "requirepeer": ((), "Remove it, and let only PostgreSQL's user write to the socket's folder."),
    "sslcertmode": (("allow",), "Remove it. Roost shows a certificate if it has one."),
    "sslcrldir": ((), "Join the lists into one file, and name that in sslcrl."),
    "sslsni": (("1",), "Remove it. Roost always sends the host's name."),
}
_CHOICES = {
    "sslmode": ("disable", "allow", "prefer", "require", "verify-ca", "verify-full"),
    "target_session_attrs": (
        *("any", "read-write", "read-only"),
        *("primary", "standby", "prefer-standby"),
    ),
    "ssl": ("true",),
}
_OPTIONS = frozenset((*_FOR_DRIVER, *_READ_HERE, *_IGNORED, *_UNSUPPORTED))
# The variables that matter here. The driver reads the others, such as PGPASSWORD.
_VARIABLES = {"connect_timeout": "PGCONNECT_TIMEOUT"} | {
    name: f"PG{name.replace('_', '').upper()}"
    for name in (
        *("host", "hostaddr", "port", "service", "target_session_attrs"),
        *("sslmode", "sslrootcert", "requiressl", *_UNSUPPORTED),
    )
}

# A password may hold a bare `?` or `@`, unless the `?` begins an option.
_URL = re.compile(
    rf"(?:(?P<login>(?:(?!\?(?:{'|'.join(sorted(_OPTIONS))})=)[^/])*)@)?"
    r"(?P<hosts>[^/?]*)(?:/(?P<dbname>[^?]*))?(?:\?(?P<query>.*))?",
    re.DOTALL,
)
_HOST = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>[^:\[\]]*))(?::(?P<port>[^:]*))?")
_ENCODE = "In a name or a password, write / as %2F."


@dataclass(frozen=True)
class PostgresUrl:
    """Where a database is, and how to connect to it."""

    hosts: tuple[tuple[str, int], ...]  # an empty name stands for this machine's usual sockets
    session_attrs: str  # which kind of server to accept, as in `target_session_attrs`
    connect_seconds: int  # for each host
    silence_seconds: float  # after which a machine that acknowledges nothing counts as gone
    server_settings: dict[str, str] = field(repr=False)
    driver_url: str = field(repr=False)  # all else, in a form that asyncpg reads rightly

    def __str__(self) -> str:
        return ", ".join(map(name_of, self.hosts))

    def without_standbys(self) -> "PostgresUrl":
        """The URL for a server, which must not read from a standby: its data may be behind."""
        is_open = self.session_attrs in ("any", "prefer-standby")
        return replace(self, session_attrs="primary") if is_open else self


def name_of(host: tuple[str, int]) -> str:
    name, port = host
    return f"[{name}]:{port}" if ":" in name else f"{name or 'localhost'}:{port}"


def parse_postgres_url(url: str, setting: str) -> PostgresUrl:
    """Raises an error that names `setting` and what to do, and never quotes a password."""
    try:
        return _interpret(_with_defaults(_options_in(url)))
    except ValueError as error:
        raise SetupError(f"{setting} cannot be used. {error}") from None


def _options_in(url: str) -> dict[str, str]:
    parts = _URL.fullmatch(url.partition("://")[2])
    assert parts  # any text matches
    user, _, password = (parts["login"] or "").partition(":")
    names, ports = zip(*map(_host_and_port, parts["hosts"].split(",")), strict=True)
    encoded = {"user": user, "password": password, "dbname": parts["dbname"] or ""}
    encoded |= {"host": ",".join(names), "port": ",".join(ports) if any(ports) else ""}
    for pair in filter(None, (parts["query"] or "").split("&")):
        name, equals, value = pair.partition("=")
        if not equals:
            raise ValueError(f"Write each option as name=value. {_ENCODE} Write & as %26.")
        encoded[unquote(name)] = value
    options = {name: unquote(value) for name, value in encoded.items()}
    if any("\0" in value for value in options.values()):
        raise ValueError("Remove the %00 from it.")
    for name in _FILES:
        if options.get(name, "") not in ("", "system") and not os.access(options[name], os.R_OK):
            raise ValueError(f"The file in {name} cannot be read. Check {options[name]}.")
    return options


def _host_and_port(text: str) -> tuple[str, str]:
    if not (host := _HOST.fullmatch(text)):
        raise ValueError(f"Write a host as name:port, or as [IPv6 address]:port. {_ENCODE}")
    return host["ipv6"] or host["name"], host["port"] or ""


def _with_defaults(given: dict[str, str]) -> dict[str, str]:
    """The URL's options, then those of its service, and then the variables."""
    variables = {name: os.environ.get(variable, "") for name, variable in _VARIABLES.items()}
    service = given.get("service") or variables["service"]
    options: dict[str, str] = {}
    for source in (variables, _read_service(service) if service else {}, given):
        if unknown := source.keys() - _OPTIONS:
            raise ValueError(
                f"Roost knows no option {min(unknown)[:40]!r}. Remove it, or check its spelling. "
                "For TLS, set sslmode."
            )
        options |= {name: value for name, value in source.items() if value}
    wants_tls = "ssl" in options or options.get("requiressl") == "1"
    if wants_tls and options.get("sslmode", "prefer") in ("disable", "allow", "prefer"):
        options["sslmode"] = "require"
    return options


def _read_service(name: str) -> dict[str, str]:
    files = [os.environ.get("PGSERVICEFILE") or Path("~/.pg_service.conf").expanduser()]
    if folder := os.environ.get("PGSYSCONFDIR"):
        files.append(Path(folder, "pg_service.conf"))
    for file in files:
        services = configparser.ConfigParser(interpolation=None, strict=False)
        try:
            services.read(file, "utf-8-sig")
        except (configparser.Error, UnicodeError):
            raise ValueError(f"Write {file} as [service] lines and name=value lines.") from None
        if services.has_section(name):
            return dict(services[name])
    raise ValueError(f"Add the service {name!r} to {files[0]}, or set PGSERVICEFILE.")


def _interpret(options: dict[str, str]) -> PostgresUrl:
    _refuse_unsupported(options)
    if options.get("sslrootcert") == "system":
        options = options | _with_system_authorities(options)
    hosts = _hosts_in(options)
    has_several = len(hosts) > 1
    settings = {"application_name": APPLICATION_NAME}
    settings |= {name: options[name] for name in ("application_name", "options") if name in options}
    for_driver = {name: options[name] for name in _FOR_DRIVER if name in options}
    return PostgresUrl(
        hosts,
        options.get("target_session_attrs", "any"),
        _number(options, "connect_timeout")
        or (CONNECT_SECONDS_AMONG_SEVERAL if has_several else CONNECT_SECONDS),
        _number(options, "tcp_user_timeout") / 1000 or SILENCE_SECONDS,
        settings,
        f"postgresql://?{urlencode(for_driver)}",
    )


def _refuse_unsupported(options: dict[str, str]) -> None:
    for name, (harmless, advice) in _UNSUPPORTED.items():
        if name in options and options[name] not in harmless:
            is_variable = os.environ.get(_VARIABLES[name]) == options[name]
            asked = f"{_VARIABLES[name] if is_variable else name}={options[name]}"
            raise ValueError(f"Roost's driver cannot keep to {asked}. {advice}")
    for name, choices in _CHOICES.items():
        if options.get(name, choices[0]) not in choices:
            raise ValueError(f"Set {name} to one of: {', '.join(choices)}.")


def _with_system_authorities(options: dict[str, str]) -> dict[str, str]:
    if options.get("sslmode", "verify-full") != "verify-full":
        raise ValueError("With sslrootcert=system, set sslmode=verify-full.")
    if not (file := ssl.get_default_verify_paths().cafile):
        raise ValueError("This system has no file of authorities. Name one in sslrootcert.")
    return {"sslmode": "verify-full", "sslrootcert": file}


def _hosts_in(options: dict[str, str]) -> tuple[tuple[str, int], ...]:
    if "host" in options and "hostaddr" in options:
        raise ValueError("Give either a host or hostaddr (PGHOSTADDR), and not both.")
    names = options.get("host", options.get("hostaddr", "")).split(",")
    ports = [port.strip() or str(DEFAULT_PORT) for port in options.get("port", "").split(",")]
    if not all(re.fullmatch("[0-9]{1,5}", port) and 0 < int(port) < 65536 for port in ports):
        raise ValueError(f"A port is a number from 1 to 65535. {_ENCODE}")
    if len(ports) not in (1, len(names)):
        raise ValueError("Give one port for all the hosts, or one for each.")
    names = [name.strip() for name in names]
    if not all(re.fullmatch(r"/.*|[\w:%-]{0,63}(\.[\w%-]{1,63})*\.?", name) for name in names):
        raise ValueError(f"A host is a name, an address, or the path of a folder. {_ENCODE}")
    return tuple(zip(names, map(int, ports * len(names)), strict=False))


def _number(options: dict[str, str], name: str) -> int:
    """An option's value, or 0 if it is missing or asks for no limit."""
    if not re.fullmatch("-?[0-9]{1,9}", text := options.get(name, "0").strip()):
        raise ValueError(f"Set {name} to a whole number.")
    return max(int(text), 0)

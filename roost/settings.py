"""Settings, from `ROOST_…` environment variables. docs/settings.md explains each."""

import re
import shlex
from ipaddress import ip_network
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

import platformdirs
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    IPvAnyNetwork,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from roost.logs import LogFormat
from services.access.sign_up import OWN_WORKSPACE, sign_up_pattern
from services.adapters.backends.kubernetes.pod_options import (
    check_object_name,
    parse_node_selector,
    parse_tolerations,
)
from services.adapters.http import clean_url
from services.adapters.openclaw.package import OPENCLAW_VERSION
from services.common.address_ranges import as_cidr, is_mask, split_entries
from services.common.errors import BadInputError, SetupError
from services.common.limits import Limits
from services.common.text import trim


def _tidy(value: Any) -> Any:
    return trim(value) if isinstance(value, str) else value


def _lower(value: Any) -> Any:
    return trim(value).lower() if isinstance(value, str) else value


def _items(value: Any) -> Any:
    return re.findall(r"[^\s,;]+", trim(value)) if isinstance(value, str) else value


def _ranges(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    ranges = []
    for entry in split_entries(value):
        try:
            ranges += as_cidr(entry)
        except ValueError:
            if not all(map(_is_network, entry.split())):
                raise
            ranges += entry.split()  # as the first release read it, with `settings_warnings`
    return ranges


def _is_network(text: str) -> bool:
    try:
        return bool(ip_network(text))
    except ValueError:
        return False


def _sign_up_pattern(typed: str) -> str:
    try:
        return sign_up_pattern(typed)
    except ValueError:
        if not re.fullmatch(r"[^@*]*@[^@*]+", trim(typed)):
            raise
        return trim(typed).lower()  # as the first release took it, with `settings_warnings`


def _words(value: Any) -> Any:
    return shlex.split(value) if isinstance(value, str) else value


def _node_selector(value: Any) -> Any:
    return parse_node_selector(trim(value)) if isinstance(value, str) else value


def _tolerations(value: Any) -> Any:
    return parse_tolerations(trim(value)) if isinstance(value, str) else value


def _origin(text: str) -> str:
    url = urlsplit(text.lower())
    if url.scheme not in ("http", "https") or not url.hostname or url.path.strip("/"):
        raise ValueError(f"write {text!r} as an origin, like https://app.example.com")
    default_port = ":443" if url.scheme == "https" else ":80"
    return f"{url.scheme}://{url.netloc.removesuffix(default_port)}"


def _namespace(text: str) -> str:
    if not re.fullmatch(r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?", text):
        raise ValueError(f"{text!r} is no namespace: use up to 63 letters, digits and hyphens")
    return text


def _secure_url(text: str) -> str:
    try:
        return clean_url(text, "")
    except BadInputError:
        raise ValueError("write an address that starts with https://") from None


def _plain_url(text: str) -> str:
    try:
        return clean_url(text, "", may_be_plain=True).rstrip("/")
    except BadInputError:
        raise ValueError("write an address that starts with https:// or http://") from None


def _snapshot_url(text: str) -> str:
    if re.fullmatch(r"s3://[a-z0-9][a-z0-9.-]{1,62}(/[\w./-]*)?", text, re.ASCII):
        return text.rstrip("/")
    if "://" in (folder := text.removeprefix("file://")):
        raise ValueError("write s3://bucket, s3://bucket/prefix or the path of a folder")
    return str(Path(folder).expanduser().resolve())


def _sign_up_workspace(text: str) -> str:
    if not re.fullmatch(f"{OWN_WORKSPACE}|ws_[a-z0-9]{{1,32}}", text):
        raise ValueError(f"write a workspace's id, or `{OWN_WORKSPACE}`")
    return text


Text = Annotated[str, BeforeValidator(_tidy)]
Secret = Annotated[SecretStr, BeforeValidator(_tidy)]
Location = Annotated[
    Path, BeforeValidator(_tidy), AfterValidator(lambda p: p.expanduser().resolve())
]
Namespace = Annotated[str, BeforeValidator(_lower), AfterValidator(_namespace)]
ObjectName = Annotated[str, BeforeValidator(_tidy), AfterValidator(check_object_name)]
Origin = Annotated[str, BeforeValidator(_tidy), AfterValidator(_origin)]
SecureUrl = Annotated[str, AfterValidator(_secure_url)]
SignUpPattern = Annotated[str, AfterValidator(_sign_up_pattern)]
SignUpWorkspace = Annotated[str, BeforeValidator(_lower), AfterValidator(_sign_up_workspace)]


class Settings(BaseSettings, Limits):
    """Every setting of the server, including the limits."""

    model_config = SettingsConfigDict(env_prefix="ROOST_", env_ignore_empty=True, frozen=True)

    host: Text = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data_dir: Location = Field(default_factory=lambda: platformdirs.user_data_path("roost"))
    cache_dir: Location = Field(default_factory=lambda: platformdirs.user_cache_path("roost"))
    schedules_dir: Location | None = None
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(_lower)] = (
        "info"
    )
    log_format: Annotated[LogFormat, BeforeValidator(_lower)] = "auto"
    drain_delay_seconds: float = Field(0, ge=0, le=3600)
    drain_timeout_seconds: float = Field(2, ge=0, le=3600)
    fast_graphql: Annotated[bool, BeforeValidator(_tidy)] = True

    admin_token: Secret | None = None
    metrics_token: Secret | None = None
    secret_key: Secret | None = None
    old_secret_key: Secret | None = None
    allowed_origins: Annotated[tuple[Origin, ...], NoDecode, BeforeValidator(_items)] = ()
    trusted_proxies: Annotated[tuple[IPvAnyNetwork, ...], NoDecode, BeforeValidator(_ranges)] = ()
    public_url: Origin | None = None

    oidc_issuer: SecureUrl | None = None
    oidc_client_id: Text | None = Field(None, validate_default=True)
    oidc_client_secret: Secret | None = None
    oidc_audiences: Annotated[tuple[str, ...], NoDecode, BeforeValidator(_items)] = ()
    sign_up: Annotated[tuple[SignUpPattern, ...], NoDecode, BeforeValidator(_items)] = ()
    sign_up_workspace: SignUpWorkspace | None = None

    fcm_key_file: Location | None = None
    fcm_url: SecureUrl = "https://fcm.googleapis.com"
    push_delay_seconds: float = Field(5, ge=0, le=3600)

    database_url: Secret | None = None
    broadcast_url: Secret | None = None

    snapshot_url: Annotated[Text, AfterValidator(_snapshot_url)] | None = None
    s3_endpoint: Annotated[str, AfterValidator(_plain_url)] | None = None
    s3_region: Text | None = None
    s3_access_key_id: Text | None = None
    s3_secret_access_key: Secret | None = Field(None, validate_default=True)

    backend: Annotated[Literal["local", "kubernetes"], BeforeValidator(_lower)] = "local"
    sandbox: Annotated[bool, BeforeValidator(_tidy)] = True
    openclaw_command: Annotated[tuple[str, ...], NoDecode, BeforeValidator(_words)] = ()

    kubeconfig: Text | None = Field(None, validation_alias="KUBECONFIG")
    namespace: Namespace | None = None
    agent_image: Text = f"roost-agent:{OPENCLAW_VERSION}"
    storage_class: Text | None = None
    runtime_class: ObjectName | None = None
    node_selector: Annotated[dict[str, str], NoDecode, BeforeValidator(_node_selector)] = {}
    tolerations: Annotated[tuple[dict[str, Any], ...], NoDecode, BeforeValidator(_tolerations)] = ()
    image_pull_secrets: Annotated[tuple[ObjectName, ...], NoDecode, BeforeValidator(_items)] = ()

    @property
    def trusted_origins(self) -> tuple[str, ...]:
        """The origins that may use the cookie, whatever `Host` a proxy passes on."""
        return (*self.allowed_origins, self.public_url) if self.public_url else self.allowed_origins

    @field_validator("oidc_client_id")
    @classmethod
    def _goes_with_issuer(cls, client_id: str | None, others: ValidationInfo) -> str | None:
        if "oidc_issuer" in others.data and bool(client_id) != bool(others.data["oidc_issuer"]):
            raise ValueError("set both this and ROOST_OIDC_ISSUER, or neither")
        return client_id

    @field_validator("s3_secret_access_key")
    @classmethod
    def _goes_with_key_id(cls, key: SecretStr | None, others: ValidationInfo) -> SecretStr | None:
        if bool(key) != bool(others.data.get("s3_access_key_id")):
            raise ValueError("set both this and ROOST_S3_ACCESS_KEY_ID, or neither")
        return key


def load_settings(**flags: Any) -> Settings:
    """Read the settings from the environment, with the given flags taking precedence."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        problems = (
            f"ROOST_{problem['loc'][0]}: ".upper() + problem["msg"].removeprefix("Value error, ")
            for problem in error.errors()
        )
        raise SetupError("\n".join(problems)) from None


def settings_warnings(settings: Settings) -> list[str]:
    """Name the entries that are mistakes, but with which an earlier release started."""
    warnings = [
        f"ROOST_TRUSTED_PROXIES: {host} looks like a mask, but counts as one address. Write a "
        "range like 10.0.0.0/24."
        for proxy in settings.trusted_proxies
        if proxy.num_addresses == 1 and (is_mask(str(host := proxy[0])) or host.is_unspecified)
    ]
    for pattern in settings.sign_up:
        try:
            sign_up_pattern(pattern)
        except ValueError as error:
            warnings.append(f"ROOST_SIGN_UP: {error}")
    return warnings


def secrets_in(settings: Settings) -> list[str]:
    """The keys and tokens to redact from logs. Passwords in URLs are found by a pattern."""
    keys = (settings.secret_key, settings.old_secret_key, settings.s3_secret_access_key)
    tokens = (settings.admin_token, settings.metrics_token, settings.oidc_client_secret)
    return [secret.get_secret_value() for secret in (*keys, *tokens) if secret]


def reveal(secret: SecretStr | None) -> str | None:
    return secret.get_secret_value() if secret else None

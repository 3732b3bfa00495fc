"""Tortoise's configuration."""

from typing import Any

MODULES = [
    f"models.{name}"
    for name in (
        "access",
        "agents",
        "audit",
        "automation",
        "channels",
        "chat",
        "events",
        "extensions",
        "fleet",
        "installation",
        "lifecycle",
        "loops",
        "outside",
        "plans",
        "sessions",
        "terminals",
        "uploads",
        "usage",
    )
]


def tortoise_config(connection: str | dict[str, Any]) -> dict[str, Any]:
    return {
        "connections": {"default": connection},
        "apps": {"roost": {"models": MODULES, "migrations": "models.migrations"}},
    }


# For `tortoise -c models.config.FOR_MIGRATIONS makemigrations`, which reads no data.
FOR_MIGRATIONS = tortoise_config("sqlite://:memory:")

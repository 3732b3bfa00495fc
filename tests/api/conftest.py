"""Shares the workspace that has one of everything with each test that walks the schema."""

from tests.api.test_every_field import schema, world

__all__ = ["schema", "world"]

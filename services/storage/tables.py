"""Roost's tables, as its models declare them."""

from graphlib import TopologicalSorter

from tortoise import Tortoise
from tortoise.fields.relational import ForeignKeyFieldInstance
from tortoise.models import Model


def all_models() -> list[type[Model]]:
    """List the models, each after those that it refers to. The database must be open."""
    assert Tortoise.apps is not None
    parents = {
        model: [
            field.related_model
            for field in model._meta.fields_map.values()
            if isinstance(field, ForeignKeyFieldInstance) and field.related_model is not model
        ]
        for model in Tortoise.apps["roost"].values()
    }
    return list(TopologicalSorter(parents).static_order())

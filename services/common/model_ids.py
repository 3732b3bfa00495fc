"""The ids of an instance's models. Each holds the model's `provider/name`, and may stand for it."""

import re

_PREFIX = re.compile(r"\bmodel_[0-9a-v]{24}:")


def model_id(instance_id: str, qualified_name: str) -> str:
    return f"model_{instance_id.partition('_')[2]}:{qualified_name}"


def without_model_ids(text: str) -> str:
    """Replace each model's id in a text with its `provider/name`."""
    return _PREFIX.sub("", text)

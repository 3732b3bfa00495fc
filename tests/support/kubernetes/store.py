"""The objects, their versions and their history."""

import asyncio
import uuid
from copy import deepcopy
from datetime import UTC, datetime


def now():
    return f"{datetime.now(UTC):%FT%TZ}"


def matches(item, selector):
    labels = item["metadata"].get("labels", {})
    terms = (term.split("=") for term in selector.split(",") if term)
    return all(labels.get(key) == value for key, value in terms)


class Store:
    def __init__(self):
        self.open_ports = {}  # this machine's, by the one that each stands for in every pod
        self.objects = {}  # by plural and name
        self.history = []  # of (plural, before, after); an entry's version is its number from 1
        self._changed = asyncio.Event()

    def get(self, plural, name):
        return deepcopy(self.objects.get((plural, name)))

    def all(self, plural, instance=None):
        selector = f"roost/instance={instance}" if instance else ""
        return [
            deepcopy(item)
            for (kind, _), item in sorted(self.objects.items())
            if kind == plural and matches(item, selector)
        ]

    def put(self, plural, item):
        item, metadata = deepcopy(item), item["metadata"]
        old = self.objects.get((plural, metadata["name"]))
        fresh = {"uid": str(uuid.uuid4()), "creationTimestamp": now()}
        for key in ("uid", "creationTimestamp", "resourceVersion", "deletionTimestamp"):
            if value := (old["metadata"] if old else fresh).get(key):
                item["metadata"][key] = value
        if item != old:
            self.objects[plural, metadata["name"]] = item
            self._record(plural, old, item)
        return self.get(plural, metadata["name"])

    def edit(self, plural, name, change):
        item = self.get(plural, name)
        change(item)
        self.put(plural, item)

    def delete(self, plural, name):
        """Claims and pods linger until the controllers are done with them."""
        if plural in ("persistentvolumeclaims", "pods"):
            self.edit(plural, name, lambda item: item["metadata"].update(deletionTimestamp=now()))
        else:
            self.erase(plural, name)

    def erase(self, plural, name):
        self._record(plural, self.objects.pop((plural, name)), None)

    def next_change(self):
        return self._changed

    def stir(self):
        self._changed.set()
        self._changed = asyncio.Event()

    def _record(self, plural, before, after):
        self.history.append((plural, before, after))
        if after:
            after["metadata"]["resourceVersion"] = str(len(self.history))
        self.stir()

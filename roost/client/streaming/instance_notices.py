"""Tells of what holds a turn up outside its session: a wake, a restart or a config's rollback."""

from collections.abc import Iterator

from roost.client.api import Api
from roost.client.waiting import events_from_now, reason_of
from roost.client.wording import reword

STATE = """name status statusReason
  configRevisions(first: 10) { nodes { revision rollbackReason } }"""
_WAITS = {"ASLEEP": "Waking {}…", "CREATING": "{} is starting…", "STARTING": "{} is starting…"}


class InstanceNotices:
    def __init__(self, api: Api, instance_id: str, workspace_id: str) -> None:
        self._api, self._instance_id = api, instance_id
        kinds = ("INSTANCE_STATUS_CHANGED", "INSTANCE_CONFIG_ROLLED_BACK")
        self._events = events_from_now(api, workspace_id, *kinds, is_quiet=True)
        self._wait = ""
        self._rolled_back: set[int] = set()
        self.news(is_waiting=False)  # earlier rollbacks are no news

    def changes(self) -> Iterator[object]:
        """Yield whenever there may be news."""
        return (event for event in self._events if event["instanceId"] == self._instance_id)

    def news(self, *, is_waiting: bool) -> list[str]:
        """What has changed since the last call. The status counts only while a turn waits."""
        if not (instance := self._api.query("instance", STATE, id=self._instance_id)):
            return []
        news = []
        for config in reversed(instance["configRevisions"]["nodes"]):
            if config["rollbackReason"] and config["revision"] not in self._rolled_back:
                self._rolled_back.add(config["revision"])
                reason = reword(config["rollbackReason"], has_fields=False)
                news.append(
                    f"Roost rolled back revision {config['revision']} of the config. {reason}"
                )
        wait = ""
        if is_waiting and instance["status"] in (*_WAITS, "RUNNING"):
            status = _WAITS.get(instance["status"], "").format(instance["name"])
            wait = f"{status} {reason_of(instance)}".strip()
        if wait not in ("", self._wait):
            news.append(wait)
        self._wait = wait
        return news

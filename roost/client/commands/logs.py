"""`roost logs`."""

from datetime import datetime
from typing import Annotated

import typer

from roost.client.api import Api
from roost.client.app import ClientApp
from roost.client.lookup import find_instance
from roost.client.options import AsJson, Instance
from roost.client.output import show, show_json

app = ClientApp()

LOGS = """subscription($id: ID!, $tail: Int!, $follow: Boolean!, $after: String) {
  instanceLogs(instanceId: $id, tail: $tail, follow: $follow, after: $after) {
    cursor lines { time level text }
  }
}"""


@app.command()
def logs(
    instance: Instance,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on with new lines.")] = False,
    tail: Annotated[int, typer.Option("--tail", "-n", help="How many lines to begin with.")] = 100,
    as_json: AsJson = False,
) -> None:
    """Show an instance's log."""
    found = find_instance(api := Api(), instance)
    for batch in api.follow(LOGS, id=found["id"], tail=tail, follow=follow):
        for line in batch["lines"]:
            if as_json:
                show_json(line)
            else:
                at = line["time"] and datetime.fromisoformat(line["time"]).astimezone()
                show(f"{at:%H:%M:%S} {line['text']}" if at else line["text"], like=line["level"])

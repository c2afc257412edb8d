"""tamperline outbox"""

from enum import StrEnum
from typing import Annotated

import typer

from tamperline.times import format_time
from tamperline_cli import lookup, session
from tamperline_cli.options import Limit, instant, limited
from tamperline_client import Client, models
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.options import Json
from tamperline_terminal.output import Columns, short_time, show, show_rows

app = typer.Typer()

State = StrEnum("State", ["parked", "pending", "published"])


@app.command("list")
def list_events(state: State = State.parked, limit: Limit = 50, as_json: Json = False) -> None:
    """List events, oldest first."""
    columns: Columns[models.OutboxEvent] = {
        "type": lambda event: event["event_type"],
        "created": lambda event: short_time(event["created_at"]),
        "attempts": lambda event: event["attempts"],
        "last error": lambda event: event.get("last_error"),
    }
    show_rows(
        limited(session.client().outbox_events(state=state.value), limit),
        {"id": lambda event: event["event_id"], **columns},
        terminal={"handle": lambda event: lookup.handle(event["event_id"]), **columns},
        as_json=as_json,
        none=f"No {state} events.",
    )


@app.command()
def replay(
    event_ids: Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="Or handles.")] = None,
    published_since: Annotated[str | None, typer.Option(metavar="DATE|TIME|AGE")] = None,
    as_json: Json = False,
) -> None:
    """Send events again: those named, those published since a time, or else all parked ones."""
    if event_ids and published_since:
        raise CommandError("give either ids or --published-since", Exit.UNCLEAR)
    since = format_time(instant("--published-since", published_since)) if published_since else None
    api = session.client()
    count = api.replay_events(event_ids=_event_ids(api, event_ids) if event_ids else None, published_since=since)
    show({"replayed": count}, as_json=as_json)


def _event_ids(api: Client, texts: list[str]) -> list[str]:
    """Parked events come first, so that the many published ones are read only for a handle that is none of them."""
    handles = {text: suffix for text in texts if (suffix := lookup.as_handle(text))}
    ids: dict[str, str] = {}
    for state in State:
        wanted = {text: suffix for text, suffix in handles.items() if text not in ids}
        if not wanted:
            break
        suffixes = tuple(wanted.values())
        events = [each for each in api.outbox_events(state=state.value) if each["event_id"].endswith(suffixes)]
        for text, suffix in wanted.items():
            if found := {each["event_id"]: each["event_type"] for each in events if each["event_id"].endswith(suffix)}:
                ids[text] = lookup.only(text, "event", found)
    if unknown := [text for text in handles if text not in ids]:
        raise CommandError(f"no event has the handle {', '.join(unknown)}; see `tamperline outbox list`")
    return [ids.get(text, text) for text in texts]

"""Following the canary to the bus and into a message; and, if asked, sending a test to real destinations."""

from tamperline_cli.doctor.deadline import Deadline
from tamperline_cli.doctor.results import Failed, NotChecked, asking
from tamperline_cli.domains import domain_lookup
from tamperline_client import ApiError, Client, models
from tamperline_terminal.errors import CommandError


def event(api: Client, event_id: str, deadline: Deadline) -> str:
    def find(state: str) -> models.OutboxEvent | None:
        return next(api.outbox_events(state=state, event_id=event_id), None)

    with asking("admin", "could not read the outbox"):
        for _ in deadline.polls():
            if (pending := find("pending")) is None:
                break
        if pending:
            cause = (
                f"its last error is {pending['last_error']}" if "last_error" in pending else "no attempt is recorded"
            )
            raise Failed(f"it was not sent {deadline.within}, and {cause}; read the outbox_relay function's log")
        if find("published"):
            return f"{event_id} reached the bus"
        if parked := find("parked"):
            raise Failed(
                f"the bus refused it with {parked.get('last_error')}; mend that, then `tamperline outbox replay`"
            )
    raise Failed(f"{event_id} is not in the outbox, where its report has put it")


def message(api: Client, violation_id: str, deadline: Deadline) -> str:
    with asking("notify", "could not ask about it"):
        for _ in deadline.polls():
            seen = api.canary(violation_id)
            if "event_received_at" in seen and "message_made_at" in seen:
                return "the event came through the queue and became a message, which was sent to no destination"
    if "event_received_at" in seen:
        raise Failed(
            f"the event came through the queue, but became no message {deadline.within}; read the notify function's log"
        )
    raise Failed(
        f"the event did not get from the bus to the notify function {deadline.within};"
        " look at NotifyRule, NotifyQueue and NotifyDeadLetters, and read the function's log"
    )


def destinations(api: Client, domain: str) -> str:
    try:
        with asking("admin", "could not find the Domain"):
            of_domain = api.destinations(domain_lookup.domain_id(api, domain))
    except CommandError as error:
        raise NotChecked(str(error)) from None
    refusals = []
    with asking("notify", "could not send a test"):
        if not (enabled := [each for each in of_domain.list() if each["enabled"]]):
            raise NotChecked(f"{domain} has no enabled destination; see `tamperline destinations add`")
        for each in enabled:
            try:
                of_domain.test(each["id"])
            except ApiError as error:
                if error.code != "destination_failed":
                    raise
                refusals.append(f"{each['name']}: {error.detail}")
    if refusals:
        raise Failed(f"{'; '.join(refusals)}; mend it with `tamperline destinations change`")
    return f"a test message was taken by {', '.join(each['name'] for each in enabled)}"

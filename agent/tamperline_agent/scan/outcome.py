"""What a scan says at its end, and its exit code."""

from collections.abc import Iterator

from tamperline_agent import heartbeat
from tamperline_agent.scan.baseline import Baseline
from tamperline_agent.scan.delivery import Delivery
from tamperline_agent.scan.packages.sending import InventorySender
from tamperline_agent.scan.run import ScanResult
from tamperline_client import Unreachable
from tamperline_client.report_sender import ReportSender
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.explain import explain
from tamperline_terminal.output import counted, say, show

# The gravest first. A dead key leads, because nothing else that the scan finds will reach anyone.
_GRAVITY = (Exit.NOT_SIGNED_IN, Exit.FAILED, Exit.UNCLEAR, Exit.FILE_GONE, Exit.SPOOLED)
NOT_CHECKED = "so no package is checked, and what packages have changed counts as violations"


def gravest(*codes: int) -> int:
    return next((code for code in _GRAVITY if code in codes), 0)


def summarise(
    result: ScanResult, delivery: Delivery, inventories: InventorySender, beat: heartbeat.Heartbeat, *, as_json: bool
) -> None:
    counts = {"changed": result.changed, "unchanged": result.unchanged, "newly_watched": result.adopted}
    if not as_json:
        if result.packages_changed:
            packages = counted(result.packages_changed, "package", "packages")
            changes = counted(result.held, "change goes", "changes go")
            say(f"{packages} changed; {changes} to the service to be checked")
        counts |= {"unreadable": result.unreadable} if result.unreadable else {}
        say(", ".join(f"{count} {name.replace('_', ' ')}" for name, count in counts.items()))
        return
    sent = {"violations": result.violations, "receipts": delivery.receipts}
    rest = {"unchecked": result.faults, "spooled": bool(delivery.spooled), "heartbeat": beat}
    rest |= {"packages_changed": result.packages_changed, "left_to_service": result.held}
    rest |= {"inventories_sent": inventories.sent, "inventories_waiting": inventories.waiting}
    show(counts | sent | rest | {"unreadable": result.unreadable, "undelivered": delivery.undelivered}, as_json=True)


def problems(
    baseline: Baseline,
    sender: ReportSender,
    delivery: Delivery,
    inventories: InventorySender,
    beat: heartbeat.Heartbeat,
) -> Iterator[CommandError]:
    if baseline.failure:
        yield CommandError(
            f"{baseline.path} cannot be saved, so the next scan starts from the same: {baseline.failure}"
        )
    if sender.spool_failure:
        yield CommandError(f"{sender.spool_path} cannot be written: {sender.spool_failure}")
    if delivery.rejection and delivery.rejection.status == 401:
        if beat is not heartbeat.Heartbeat.KEY_REFUSED:  # or else it has been said
            yield CommandError(heartbeat.key_refused(delivery.rejection), Exit.NOT_SIGNED_IN)
    elif delivery.rejection:
        yield from filter(None, [explain(delivery.rejection)])
    if delivery.refusal:
        yield from filter(None, [explain(delivery.refusal)])
    if delivery.spooled and delivery.spooled.needs_credential:
        yield CommandError(f"{delivery.spooled}; the next scan with a valid key sends it", Exit.NOT_SIGNED_IN)
    elif delivery.spooled:
        yield CommandError(f"{delivery.spooled}; the next scan sends it", Exit.SPOOLED)
    if inventories.refusal:
        yield CommandError(f"the service has refused an inventory: {inventories.refusal}; {NOT_CHECKED}")
    is_outage = not inventories.obstacle or isinstance(inventories.obstacle, Unreachable)
    if inventories.is_verdict_delayed or not is_outage:
        what = counted(inventories.waiting, "inventory was", "inventories were")
        yield CommandError(
            f"{what} not delivered: {inventories.obstacle or sender.obstacle}; the next scan tries again",
            Exit.SPOOLED if is_outage else Exit.FAILED,
        )
    if delivery.undelivered:
        cause = f": {sender.obstacle}" if sender.obstacle else ""
        yield CommandError(f"{delivery.undelivered} not reported, which the next scan tries again{cause}")

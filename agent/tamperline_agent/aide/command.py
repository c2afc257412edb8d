"""tamperline report"""

from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from tamperline_agent import heartbeat, node_key, spool_backlog
from tamperline_agent.aide import report as aide_report
from tamperline_agent.aide import send, sent_record
from tamperline_agent.aide.changes import Changes, LeftOut, changes_in
from tamperline_agent.batches import DEFAULT_MAX_BYTES, batches
from tamperline_agent.heartbeat import Heartbeat
from tamperline_agent.options import MaxBytes, NodeKeyFile, SpoolFile
from tamperline_client import ApiError
from tamperline_client.models import IntegrityViolationsReceipt, ReportedViolation
from tamperline_client.report_sender import ReportSender
from tamperline_terminal.decoding import label_of, within_limits
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.explain import explain
from tamperline_terminal.options import Json
from tamperline_terminal.output import counted, escaped, progress, say, show, warn

_SHOWN_WARNINGS = 10


class Source(StrEnum):
    AIDE = "aide"


@dataclass
class _Tally:
    """The violations go out in order, so these are the lengths of three runs of them."""

    sent_before: int = 0
    reported: int = 0
    spooled: int = 0
    receipts: list[IntegrityViolationsReceipt] = field(default_factory=list)


def report(
    file: Annotated[Path, typer.Argument(metavar="FILE", readable=False, help="The report; - for standard input.")],
    _source: Annotated[Source, typer.Option("--from", case_sensitive=False, help="The program that wrote it.")],
    interval: Annotated[
        str | None, typer.Option(metavar="TIME", help="Also send a heartbeat: how often you run this, such as 1d.")
    ] = None,
    node_key_file: NodeKeyFile = None,
    spool: SpoolFile = None,
    max_bytes: MaxBytes = DEFAULT_MAX_BYTES,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the changes, and send nothing.")] = False,
    as_json: Json = False,
) -> None:
    seconds = heartbeat.interval_seconds(interval)
    if str(file) == str(node_key_file) == "-":
        raise CommandError("the report and the key cannot both come from standard input", Exit.UNCLEAR)
    api = None if dry_run else node_key.client("report", node_key_file, spool)
    id_, changes, is_init = _read(file)
    tally, beat, code = _Tally(), None, 0

    if api is None:
        changes.violations = [each for batch in batches(changes.violations, max_bytes) for each in batch]
        _print_lines(() if as_json else changes.violations, "")
    else:
        sender = ReportSender(api, node_key.host_file(node_key_file))
        note = sent_record.folder_for(*sender.service_and_node)
        with api:
            try:
                code = _send(sender, id_, changes.violations, max_bytes, tally)
            except ApiError as refusal:
                if seconds and refusal.status != 401:  # AIDE has run, so the host is not silent
                    heartbeat.send(api, seconds, note)
                raise
            finally:
                _print_sent(() if as_json else changes.violations, tally)
            beat = heartbeat.send(api, seconds, note)[0] if seconds else None

    if as_json:
        sent = [each for batch in batches(changes.violations, max_bytes) for each in batch]
        show(_as_json(id_, changes, tally) | {"dry_run": dry_run, "heartbeat": beat, "violations": sent}, as_json=True)
    else:
        say("AIDE made a new database; there is nothing to report" if is_init else _summary(changes, tally, dry_run))
    raise typer.Exit(Exit.NOT_SIGNED_IN if beat is Heartbeat.KEY_REFUSED else code)


def _read(file: Path) -> tuple[str, Changes, bool]:
    # No bar while it waits for a pipe: AIDE may be writing to the same terminal.
    with progress("Reading") if str(file) != "-" else nullcontext(), within_limits(label_of(file)):
        parsed = aide_report.read(file)
        changes = changes_in(parsed)
        id_ = send.report_id(parsed.run, changes.violations)
    if parsed.warnings:
        warn(
            f"AIDE also wrote {counted(len(parsed.warnings), 'warning', 'warnings')}:",
            parsed.warnings[:_SHOWN_WARNINGS],
        )
    if changes.without_sha256:
        warn(
            f"no SHA-256 for {counted(changes.without_sha256, 'finding', 'findings')}; "
            "in aide.conf, add sha256 to the rule and set report_level=added_removed_entries"
        )
    if count := sum(entry.is_odd for entry in parsed.entries):
        warn(f"the details of {_paths(count)} are not as AIDE writes them; each is reported without them")
    if count := changes.left_out[LeftOut.NO_PATH]:
        warn(f"skipped {counted(count, 'empty path', 'empty paths')}")
    if changes.perhaps_edited:
        warn(
            f"a new modification time alone is left out for {_paths(changes.perhaps_edited)}, but this report "
            "does not say whether AIDE compared their content; set report_summarize_changes=yes"
        )
    if count := changes.left_out[LeftOut.RULE]:
        warn(f"for {_paths(count)}, AIDE has attributes on one side only and could not compare them")
    return id_, changes, parsed.is_init


def _send(
    sender: ReportSender, id_: str, violations: Sequence[ReportedViolation], max_bytes: int, tally: _Tally
) -> int:
    """Returns the exit code."""
    with progress("Sending what was spooled"):
        backlog = sender.backlog()
    for why in backlog.refused:
        warn(f"moved to {sender.spool_path}.rejected: {why}")
    if violations:
        folder = sent_record.folder_for(*sender.service_and_node)
        with sent_record.opened(folder, id_) as record, progress("Reporting", len(violations)) as show_done:
            start = record.load(len(violations))
            tally.sent_before = start.done
            for count, receipt in send.send(sender, record, id_, violations, start, max_bytes):
                if receipt:
                    tally.reported += count
                    tally.receipts.append(receipt)
                else:
                    tally.spooled += count
                show_done(start.done + tally.reported + tally.spooled)
    if sender.spool_failure:
        raise CommandError(f"what waits in {sender.spool_path} could not be sent: {sender.spool_failure}")
    waiting = sender.waiting()
    problem = waiting and explain(waiting)
    if problem:
        warn(str(problem))
    code = Exit.NOT_SIGNED_IN if spool_backlog.warn_of_stranded(backlog, sender.spool_path) else 0
    return Exit.FAILED if backlog.refused else code or (problem.exit_code if problem else 0)


def _print_sent(violations: Sequence[ReportedViolation], tally: _Tally) -> None:
    first_spooled = tally.sent_before + tally.reported
    _print_lines(violations[tally.sent_before : first_spooled], ", reported")
    _print_lines(violations[first_spooled : first_spooled + tally.spooled], ", spooled")


def _print_lines(violations: Sequence[ReportedViolation], outcome: str) -> None:
    for each in violations:
        say(escaped(f"{each['change']}{outcome}: {each['artifact_id']}"))


def _summary(changes: Changes, tally: _Tally, dry_run: bool) -> str:
    counts = sorted(Counter(each["change"] for each in changes.violations).items())
    parts = [", ".join(f"{count} {change}" for change, count in counts) or "no findings"]
    if count := changes.left_out[LeftOut.TIMES]:
        parts.append(f"{count} left out (only times, inode, link count or a folder's size)")
    if count := changes.left_out[LeftOut.RULE]:
        parts.append(f"{count} left out (only attributes that AIDE could not compare)")
    if tally.sent_before:
        parts.append(f"{tally.sent_before} had been sent or spooled before")
    return "; ".join(parts + ["nothing was sent (--dry-run)"] * dry_run)


def _as_json(id_: str, changes: Changes, tally: _Tally) -> dict[str, Any]:
    return {
        "report_id": id_,
        "changed": len(changes.violations),
        "left_out": changes.left_out.total(),
        "without_sha256": changes.without_sha256,
        "sent_before": tally.sent_before,
        "receipts": tally.receipts,
        "spooled": bool(tally.spooled),
    }


def _paths(count: int) -> str:
    return counted(count, "path", "paths")

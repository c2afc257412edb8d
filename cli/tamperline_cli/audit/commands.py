"""tamperline audit"""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tamperline.text import storable, trimmed
from tamperline.times import format_time, now
from tamperline.verification.divergence import Divergence
from tamperline_cli import session
from tamperline_cli.audit import erase_details, list_command, ocsf_export
from tamperline_cli.audit.chain_choice import PlatformChain, open_chain
from tamperline_cli.options import Domain, Limit, Reason, Yes, confirm, instant, limited
from tamperline_cli.people import person_lookup
from tamperline_client import ApiError, AuditChain, Client, models
from tamperline_terminal import output_file
from tamperline_terminal.arguments import argument_text
from tamperline_terminal.decoding import label_of, open_input, read_bytes, within_limits
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.explain import explain
from tamperline_terminal.options import Json
from tamperline_terminal.output import counted, escaped, progress, say, short_time, show, show_rows, warn, with_progress

if TYPE_CHECKING:
    from tamperline.proofs.proof_format import Key

app = typer.Typer()
app.command("list")(list_command.list_entries)
app.command()(erase_details.erase_details)

Format = StrEnum("Format", ["signed", "ocsf"])
_EVIDENCE = "violations, alerts, approvals, grants, nodes and keys"


def _chain(domain: str | None, platform: bool) -> AuditChain:
    return open_chain(domain, platform)[1]


@contextmanager
def _failures_as_inconclusive() -> Iterator[None]:
    """Exit code 1 means divergence, so whatever else goes wrong must not end with it."""
    try:
        yield
    except (typer.Exit, typer.Abort):
        raise
    except KeyboardInterrupt:
        warn("interrupted; not verified")
        raise typer.Abort from None  # which ends without the warning that is meant for commands that change something
    except Exception as error:  # noqa: BLE001
        raise CommandError(str(explain(error) or f"not verified: {error!r}"), Exit.UNCLEAR) from None


@_failures_as_inconclusive()
def _print_verdict(verdict: Mapping[str, Any], sound: str, *, as_json: bool) -> None:
    if as_json:
        show(verdict, as_json=True)
    elif verdict["ok"]:
        say(escaped(f"OK: {sound}"))
    else:
        say(escaped(f"DIVERGENT at entry {verdict['divergent_seq']} ({verdict['cause']}): {verdict['detail']}"))
        hashes = [name for name in ("expected_hash", "observed_hash") if verdict[name].strip("0")]
        names = ["node_name", "node_id", "subject", *hashes]
        if facts := {name: verdict[name] for name in names if name in verdict}:
            show(facts, as_json=False)
    for each in verdict.get("restores", ()):
        restore = each["restore"]
        lengths = f"its checkpoints held up to entry {restore['agreed_length']} of {restore['superseded_length']}"
        warn(f"this chain was restored on {short_time(each['signed_at'])}, and {lengths}: {restore['reason']}")
    if not verdict["ok"]:
        raise typer.Exit(Exit.FAILED)


@app.command()
def get(seq: int, domain: Domain = None, platform: PlatformChain = False, as_json: Json = False) -> None:
    """Show one entry with its proof."""
    found = _chain(domain, platform).entry(seq)
    show(found if as_json else {**found["entry"], **found["proof"]}, as_json=as_json)


@app.command()
def verify(
    domain: Domain = None,
    platform: PlatformChain = False,
    evidence: Annotated[bool, typer.Option(help=f"Also check the {_EVIDENCE}.")] = True,
    from_seq: Annotated[int | None, typer.Option(min=1)] = None,
    to_seq: Annotated[int | None, typer.Option(min=1)] = None,
    as_json: Json = False,
) -> None:
    """Verify a chain. Exits 0 if it is sound, 1 on divergence, 2 if it could not tell."""
    with _failures_as_inconclusive():
        chain = _chain(domain, platform)
        with progress("Verifying") as done:
            verdict = chain.verify(from_seq=from_seq, to_seq=to_seq, evidence=evidence, progress=done)
        if verdict["ok"] and verdict["segment_to"] < verdict["segment_from"]:
            raise CommandError(f"not verified: the chain has no entry {from_seq}")
        if verdict["ok"] and to_seq and verdict["segment_to"] < to_seq:
            warn(f"the chain ends at entry {verdict['segment_to']}, before --to-seq {to_seq}")
    covered = (
        f"a checkpoint covers them up to {seq}"
        if (seq := verdict.get("checkpoint_seq"))
        else "no checkpoint is among them"
    )
    what = f"entries {verdict['segment_from']} to {verdict['segment_to']}{' and their evidence' if evidence else ''}"
    _print_verdict(verdict, f"{what} are sound; {covered}", as_json=as_json)
    if not evidence:
        with suppress(OSError):  # the verdict is out, and a failure here would exit as divergence does
            warn(f"not checked: {_EVIDENCE}")


@app.command()
def checkpoint(domain: Domain = None, platform: PlatformChain = False, as_json: Json = False) -> None:
    """Verify a chain, and have its head signed."""
    signed = _chain(domain, platform).checkpoint()
    show(signed, as_json=True) if as_json else say(escaped(f"Signed entry {signed['length']}: {signed['head_hash']}"))


@app.command()
def checkpoints(
    domain: Domain = None, platform: PlatformChain = False, limit: Limit = 50, as_json: Json = False
) -> None:
    """List a chain's checkpoints, shortest first."""
    show_rows(
        limited(_chain(domain, platform).checkpoints(), limit),
        {
            "length": lambda each: each["length"],
            "signed": lambda each: short_time(each.get("signed_at")) if each["valid"] else "FORGED OR HIDDEN",
            "head hash": lambda each: each["head_hash"],
        },
        as_json=as_json,
        none="No checkpoints yet.",
    )


@app.command()
def erase(
    identity_id: Annotated[str, typer.Argument(metavar="E-MAIL|ID")],
    domain: Domain = None,
    platform: PlatformChain = False,
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """Erase a person from one chain. `tamperline offboard` does so for all."""
    api, chain = open_chain(domain, platform)
    given, identity_id = identity_id, person_lookup.identity_id(api, identity_id)
    if identity_id not in given.lower():
        warn(f"{given} is {identity_id}; keep that id, because the last erasure deletes the e-mail")
    confirm(f"Erase {identity_id} from this chain for good?", yes=yes)
    erased = chain.erase(identity_id)
    show(erased, as_json=as_json)
    if erased["entries_erased"] == 0:
        warn(f"nothing was there to erase: this chain has no side data of {identity_id}; is the id right?")
    if count := erased["live_grants"]:
        warn(f"they still have a role here (live grants: {count}), maybe through a group; see `tamperline grants list`")


@app.command()
def accept_restore(
    reason: Reason, domain: Domain = None, platform: PlatformChain = False, yes: Yes = False, as_json: Json = False
) -> None:
    """Carry a chain on after the database was restored, and revoke again what came back. Raises an alarm."""
    api, chain = open_chain(domain, platform)
    restores = _restores_if_allowed(api, chain, platform)
    latest = max(restores or (), key=lambda each: each.get("epoch", 0), default=None)
    repeated = latest if latest and latest["restore"]["reason"] == storable(trimmed(reason)) else None
    # Verifying a restored chain raises the alarm of a divergence, so only where the answer is needed.
    verifies = restores is not None and (repeated or not yes) and _verifies(chain)
    if repeated and verifies:
        _show_restore(repeated, as_json=as_json)
        warn(f"this restore was accepted already, on {short_time(repeated['signed_at'])}; nothing changed")
        return
    needless = "This chain verifies as it is. Accepting a restore raises an alarm, and shows for good. "
    confirm(f"{needless if verifies else ''}Declare that this chain's checkpoints no longer bind?", yes=yes)
    _show_restore(chain.accept_restore(reason), as_json=as_json)


def _restores_if_allowed(api: Client, chain: AuditChain, platform: bool) -> list[models.Checkpoint] | None:
    """A platform admin need have no role on a Domain, and a refused request would add an entry to its chain."""
    if not platform and not any(each["id"] == chain.id and "audit" in each["permissions"] for each in api.domains()):
        return None
    try:
        return chain.restores()
    except ApiError as error:
        if error.status != 403:
            raise
        return None


def _verifies(chain: AuditChain) -> bool:
    """Without evidence, since accepting a restore changes nothing about that."""
    with progress("Verifying") as done:
        return chain.verify(progress=done)["ok"]


def _show_restore(signed: models.Checkpoint, *, as_json: bool) -> None:
    show(
        signed if as_json else {"epoch": signed.get("epoch"), "length": signed["length"], **signed.get("restore", {})},
        as_json=as_json,
    )
    for note in () if as_json else signed.get("revoked_again", ()):
        warn(f"revoked again: {note['text']}")
    for note in signed.get("to_review", ()):
        warn(f"to review: {note['text']}")


@app.command()
def public_key() -> None:
    """Print the key that signs checkpoints and proofs, as PEM. It is the same for all chains, and needs no role."""
    say("\n".join(map(escaped, session.client().signing_key().splitlines())))


@app.command()
def export(
    file: Path,
    domain: Domain = None,
    platform: PlatformChain = False,
    format_: Annotated[
        Format, typer.Option("--format", help="signed is for `verify-file`. ocsf is for a SIEM, and proves nothing.")
    ] = Format.signed,
    after_seq: Annotated[int | None, typer.Option(min=0, help="For ocsf: only the entries after this one.")] = None,
    since: Annotated[str | None, typer.Option(metavar="DATE|TIME|AGE", help="For ocsf: only from then on.")] = None,
) -> None:
    """Write a chain to a file: with its checkpoints for `verify-file`, or as OCSF. `-` is standard output."""
    if format_ is Format.ocsf:
        since = since and format_time(instant("--since", since))
        _export_ocsf(file, _chain(domain, platform), after_seq or 0, since)
    elif since or after_seq is not None:
        raise CommandError("--after-seq and --since need --format ocsf; a proof has the whole chain", Exit.UNCLEAR)
    else:
        _export_signed(file, *open_chain(domain, platform))


def _export_ocsf(file: Path, chain: AuditChain, after_seq: int, since: str | None) -> None:
    with output_file.writing(file) as draft:
        count, last_seq = ocsf_export.write(draft, chain, after_seq=after_seq, since=since)
    if not output_file.is_inherited(file):
        wrote = f"Wrote {counted(count, 'entry', 'entries')} to {argument_text(str(file))}"
        say(escaped(wrote + (f"; next time, pass --after-seq {last_seq}" if last_seq else "")))


def _export_signed(file: Path, api: Client, chain: AuditChain) -> None:
    from tamperline_cli.audit import export_file  # loads cryptography

    refusal, length = None, None
    try:
        length = chain.checkpoint()["length"]
    except ApiError as error:
        if error.code != "chain_divergent":
            raise
        refusal = error  # a divergent chain is the one most worth exporting
    # Only as far as the signature reaches: anything newer would be a part of the file that nothing proves.
    signed = (each for each in chain.checkpoints() if length is None or each["length"] <= length)
    proofs = itertools.takewhile(lambda each: length is None or each["entry"]["seq"] <= length, chain.proofs())
    with output_file.writing(file) as draft:
        count = export_file.write(
            draft,
            chain.id,
            api.signing_key(),
            itertools.chain(chain.restores(), signed),
            with_progress(proofs, "Exporting", length),
        )
    if not output_file.is_inherited(file):
        say(escaped(f"Wrote {count} entries to {argument_text(str(file))}"))
    if refusal:
        divergence = refusal.detail[:1].upper() + refusal.detail[1:]
        raise CommandError(f"the chain diverges, and is exported as it is. {divergence}")


@app.command()
def verify_file(
    file: Path,
    key: Annotated[Path, typer.Option(help="The signing key's public half, from someone you trust.")],
    signed_after: Annotated[str | None, typer.Option(metavar="DATE|TIME|AGE", help="Refuse an older file.")] = None,
    as_json: Json = False,
) -> None:
    """Verify an export or a proof, offline. Exits 0 if it is sound, 1 on divergence, 2 if it could not tell."""
    with _failures_as_inconclusive():
        from tamperline_cli.audit import export_file, proof_file

        earliest = instant("--signed-after", signed_after, now=now) if signed_after else None
        trusted = export_file.load_key(read_bytes(key))
        with within_limits(label_of(file)), open_input(file) as opened:
            content = proof_file.read(opened)
            if isinstance(content, bytes):
                _verify_proof(content, trusted, earliest, as_json=as_json)
                return
            try:
                with progress("Verifying"):
                    found = export_file.verify_stream(content, trusted)
            except Divergence as divergence:
                _print_verdict({"ok": False, **divergence.facts()}, "", as_json=as_json)
        last = found.checkpoint
        _refuse_older(last.signed_at, earliest)
    verdict = {
        "ok": True,
        "chain_id": last.chain,
        "entries": last.length,
        "head_hash": last.head_hash,
        "signed_at": last.signed_at,
    }
    sound = f"all {last.length} entries of chain {last.chain} are as signed on {short_time(last.signed_at)}"
    _print_verdict(verdict | {"restores": [asdict(each) for each in found.restores]}, sound, as_json=as_json)


def _verify_proof(raw: bytes, key: "Key", earliest: datetime | None, *, as_json: bool) -> None:
    from tamperline_cli.audit import proof_file

    try:
        facts = proof_file.verify(raw, key)
    except proof_file.Changed as change:
        line = escaped(f"DIVERGENT: this proof was changed, and proves nothing: {change}")
        show({"ok": False, "detail": str(change)}, as_json=True) if as_json else say(line)
        raise typer.Exit(Exit.FAILED) from None
    _refuse_older(facts["made_at"], earliest)
    show(facts, as_json=True) if as_json else say("\n".join(proof_file.in_words(facts)))


def _refuse_older(signed_at: str, earliest: datetime | None) -> None:
    if earliest and signed_at < format_time(earliest):
        raise CommandError(f"not verified: the file is sound, but was signed on {short_time(signed_at)}")

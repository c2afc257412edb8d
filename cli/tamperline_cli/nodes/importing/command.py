"""tamperline nodes import"""

import sys
from collections import Counter
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tamperline_cli import session
from tamperline_cli.domains import domain_lookup
from tamperline_cli.options import Domain
from tamperline_client import Client
from tamperline_terminal import output_file
from tamperline_terminal.decoding import label_of, within_limits
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.output import counted, escaped, say, show_rows, some, warn

if TYPE_CHECKING:
    from tamperline_cli.nodes.importing.plan import Plan
    from tamperline_cli.nodes.importing.run import Outcome

_FEW = 20
_WOULD = {"created": "be created", "updated": "be updated", "unchanged": "stay unchanged", "retired": "stay retired"}


def import_nodes(
    file: Annotated[
        Path, typer.Argument(help="CSV with name and domain, and optionally id, project_id, resource_id, secret.")
    ],
    domain: Domain = None,
    keys: Annotated[
        Path | None, typer.Option(help="Give keys to the nodes without one, and add them to this file.")
    ] = None,
    name_column: Annotated[
        str | None, typer.Option(metavar="HEADING", help="The column that names the nodes, if that is unclear.")
    ] = None,
    domain_column: Annotated[
        str | None, typer.Option(metavar="HEADING", help="The column that names their Domains, such as Environment.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="For a legacy code page, such as cp1252.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only check, and print what would be done.")] = False,
) -> None:
    """Enrol or update many nodes. The whole file is checked first."""
    from tamperline_cli.nodes.importing import csv_rows, key_file, key_issuer, run
    from tamperline_cli.nodes.importing.plan import make_plan, namesakes_elsewhere

    chosen = {name: heading for name, heading in (("name", name_column), ("domain", domain_column)) if heading}
    with csv_rows.bad_lines() as bad:
        with within_limits(label_of(file)):
            rows, ignored = csv_rows.parse(csv_rows.read_text(file, encoding), domain, chosen, bad)
        if ignored:
            warn(f"ignoring the columns {', '.join(ignored)}")
        if keys:
            key_file.check(keys, file)
        api = session.client()
        plan = make_plan(api, rows, bad)
    if domain:
        _check_default_domain(api, plan, domain)
    if shared := [f"line {step.row.line}: {step.row.name}" for step in plan.shared_names()]:
        warn("these rows give a node a name that another node of its Domain has too:", some(shared))
    if elsewhere := namesakes_elsewhere(api, plan):
        warn("these rows make a new node, though another Domain has one of that name:", some(elsewhere))
    if dry_run:
        _show_plan(plan)
        return
    with key_file.opened(keys) if keys else nullcontext() as opened:
        issuer = key_issuer.KeyIssuer(api, opened) if opened else None
        outcome = run.carry_out(api, plan, issuer)
    if issuer and (held := issuer.held_elsewhere):
        which = f": {', '.join(held)}" if len(held) <= _FEW else ""
        warn(f"{counted(len(held), 'node', 'nodes')} had a key already, which is not in {keys}{which}")
    _sum_up(outcome, issuer.added if issuer else 0, is_quiet=bool(keys and output_file.is_inherited(keys)))
    if outcome.secrets_refused:
        refused = counted(outcome.secrets_refused, "revoked secret was", "revoked secrets were")
        raise CommandError(f"{refused} left out; the file should hold none")


def _check_default_domain(api: Client, plan: "Plan", domain: str) -> None:
    domain_id = plan.domain_ids.get(domain) or domain_lookup.domain_id(api, domain)
    others = Counter(step.row.domain for step in plan.steps if step.domain_id != domain_id)
    if others.total() == len(plan.steps):
        raise CommandError(f"every row names another Domain than --domain {domain}; nothing was imported", Exit.UNCLEAR)
    if others:
        rows = [f"{other}: {counted(count, 'row', 'rows')}" for other, count in others.items()]
        warn(f"--domain {domain} is only for rows that name no Domain; these go to the one that they name:", some(rows))


def _show_plan(plan: "Plan") -> None:
    """A terminal gets the rows that would not stay as they are, and the totals of each Domain."""
    if not sys.stdout.isatty():
        for step in plan.steps:
            say("\t".join(map(escaped, step.expected())))
        return
    show_rows(
        (step for step in plan.steps if step.expected()[-1] != "unchanged"),
        {
            "line": lambda step: step.row.line,
            "name": lambda step: step.expected()[-2] or step.row.id,
            "domain": lambda step: step.row.domain,
            "would": lambda step: _WOULD[step.expected()[-1]],
        },
        as_json=False,
        none="No row would change anything.",
    )
    totals = Counter((step.domain_id, step.expected()[-1]) for step in plan.steps)
    for domain_id, domain in {id_: text for text, id_ in plan.domain_ids.items()}.items():
        parts = (f"{count} would {words}" for result, words in _WOULD.items() if (count := totals[domain_id, result]))
        say(escaped(f"In {domain}, {', '.join(parts)}"))
    say("This was a dry run; nothing was changed")


def _sum_up(outcome: "Outcome", keyed: int, *, is_quiet: bool) -> None:
    """`is_quiet` keeps standard output for the keys."""
    new, updated = outcome.results["created"], outcome.results["updated"]
    known = updated + outcome.results["unchanged"]
    if outcome.retired:
        warn("these nodes are retired, and stay so unless you run `tamperline nodes reinstate`:", some(outcome.retired))
    enrolled = f"{counted(known, 'node was', 'nodes were')} enrolled already"
    if not (new or updated or keyed):
        retired = counted(len(outcome.retired), "node is", "nodes are") + " retired"
        line = ", and ".join(words for words, count in ((enrolled, known), (retired, outcome.retired)) if count)
        secrets = (
            f"{counted(outcome.secrets_taken, 'has', 'have')} the key that the file gives, and nothing else changed"
        )
        (warn if is_quiet else say)(f"{line}; {secrets}" if outcome.secrets_taken else f"Nothing changed: {line}")
        return
    if known:
        changed = f" ({updated} updated)" if updated else ""
        warn(f"{enrolled}{changed}, {counted(new, 'is', 'are')} new, and {keyed} got a new key")
    if not is_quiet:
        say(f"Imported {new + known} nodes")

"""tamperline offboard"""

import sys
from typing import Annotated

import typer

from tamperline_cli import session
from tamperline_cli.options import Yes, confirm
from tamperline_cli.people import names, person_lookup
from tamperline_cli.people.offboarding import plan as plans
from tamperline_cli.people.offboarding import report, run
from tamperline_terminal.errors import CommandError
from tamperline_terminal.options import Json
from tamperline_terminal.output import escaped, say, show, warn


def offboard(
    person: Annotated[str, typer.Argument(metavar="E-MAIL|ID")],
    yes: Yes = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would be done.")] = False,
    as_json: Json = False,
) -> None:
    api = session.client()
    identity_id, caller_id = person_lookup.identity_id(api, person), api.me()["identity_id"]
    if identity_id == caller_id:
        raise CommandError("you cannot offboard yourself: you would lose the roles that it takes; ask another admin")
    plan = plans.make(api, identity_id, caller_id)
    # Before any change: an erasure deletes the e-mail, and a rerun then needs the id.
    who = f"{identity_id}  {names.person(plan.person)}".strip()
    warn(who) if as_json else say(escaped(who))

    exit_code = None
    if not dry_run:
        if plan.having(plans.Result.PLANNED) and not yes:
            _ask(plan)
        exit_code = run.carry_out(api, plan)
    if as_json:
        show(report.as_json(plan, dry_run=dry_run), as_json=True)
    else:
        say("\n".join(map(escaped, report.lines(plan))))
    for warning in report.warnings(plan):
        warn(warning)
    if dry_run:
        warn("this was a dry run; nothing was changed")
    if exit_code:
        raise typer.Exit(exit_code)


def _ask(plan: plans.Plan) -> None:
    if sys.stdin.isatty():
        orphaned = (f"This leaves {domain} with no owner or admin." for domain in plan.orphaned_domains())
        sys.stderr.writelines(f"{escaped(line)}\n" for line in (*report.lines(plan), *orphaned))
        if not plan.sees_everything:
            warn(report.UNFINISHED)
    confirm("Offboard this person? Erasing cannot be undone.", yes=False)

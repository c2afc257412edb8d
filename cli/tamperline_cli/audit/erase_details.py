"""tamperline audit erase-details"""

from typing import Annotated

import typer

from tamperline.text import quoted
from tamperline_cli.audit.chain_choice import open_chain
from tamperline_cli.options import Yes, confirm
from tamperline_cli.violations import handles
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.options import Json
from tamperline_terminal.output import show, warn


def erase_details(
    domain: Annotated[str, typer.Option("--domain", "-d", metavar="SLUG|ID", help="The Domain.")],
    account: Annotated[
        str | None, typer.Option(metavar="NAME", help="All that name this account on the hosts, such as alice.")
    ] = None,
    violation: Annotated[str | None, typer.Option(metavar="ID", help="Those of this violation.")] = None,
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """Erase who made changes, and which lines changed. The violations stay, and the chain still verifies."""
    if bool(account) == bool(violation):
        raise CommandError("say what to erase: either --account NAME or --violation ID", Exit.UNCLEAR)
    api, chain = open_chain(domain, platform=False)
    if account:
        confirm(f"Erase who and lines wherever they name {quoted(account)} in this Domain, for good?", yes=yes)
        erased = chain.erase_details(account=account)
    else:
        (violation_id,) = handles.violation_ids(api, [str(violation)])
        confirm(f"Erase who and lines of violation {violation_id} for good?", yes=yes)
        erased = chain.erase_details(violation_id=violation_id)
    show(erased, as_json=as_json)
    if not any(erased.values()):
        warn("nothing was there to erase" + ("; give the name as the hosts spell it" if account else ""))

"""tamperline doctor"""

import shutil
import sys
import textwrap
from collections.abc import Mapping
from typing import Annotated

import typer

from tamperline_cli import session
from tamperline_cli.doctor.basics import BasicChecks
from tamperline_cli.doctor.deadline import Deadline
from tamperline_cli.doctor.results import CheckResult
from tamperline_cli.doctor.run import Checkup
from tamperline_client import Client, TamperlineError
from tamperline_terminal import durations
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.options import Json
from tamperline_terminal.output import escaped, say, show, warn
from tamperline_terminal.service_address import service_url

_LEAST_WIDTH = 60


def doctor(
    url: Annotated[str | None, typer.Argument(help="The service; by default the one that other commands use.")] = None,
    timeout: Annotated[
        str,
        typer.Option(metavar="TIME", help="How long to wait, in all, for the event, the message and the checkpoint."),
    ] = "2m",
    send_test: Annotated[
        str | None,
        typer.Option(metavar="SLUG|ID", help="Also send a test to this Domain's destinations. It may page someone."),
    ] = None,
    as_json: Json = False,
) -> None:
    deadline = Deadline(durations.seconds("--timeout", timeout, least=1, most=3600))
    url = url.strip().rstrip("/") if url else service_url()
    token, renew_token = session.operator_token(url)
    results = []
    with Client(url, token and token.strip(), renew_token=renew_token) as api:
        for each in Checkup(BasicChecks(api, url, token), deadline, send_test).results():
            results.append(each)
            if not as_json:
                _print(each)
        if all(each.status == "ok" for each in results if each.part in ("sign-in", "authorizer")):
            _warn_of_gaps(api)
    failed = [each for each in results if each.status == "failed"]
    unchecked = [each for each in results if each.status == "not_checked"]
    if as_json:
        parts = [{"part": each.part, "status": each.status, "detail": each.detail} for each in results]
        show({"url": url, "ok": not failed and not unchecked, "parts": parts}, as_json=True)
    if failed:
        code = Exit.NOT_SIGNED_IN if all(each.needs_sign_in for each in failed) else Exit.FAILED
        raise CommandError(f"failed: {', '.join(each.part for each in failed)}", code)
    if unchecked:
        raise CommandError(f"not checked: {', '.join(each.part for each in unchecked)}", Exit.UNCLEAR)


def _warn_of_gaps(api: Client) -> None:
    """Such hosts are no fault of the service, so they leave the exit code as it is."""
    try:
        counts: Mapping[str, object] = api.coverage()
    except TamperlineError as error:
        warn(f"could not count the hosts that are not being checked: {error}")
        return
    if gaps := [f"{counts[kind]} {kind}" for kind in ("overdue", "silent", "never_scanned") if counts[kind]]:
        warn(f"some hosts are not being checked: {', '.join(gaps)}; see `tamperline nodes list --coverage KIND`")


def _print(result: CheckResult) -> None:
    start, detail = f"{result.part:<12}  {result.status.replace('_', ' '):<11}  ", escaped(result.detail)
    if not sys.stdout.isatty():
        say(start + detail)
        return
    width = max(shutil.get_terminal_size().columns, _LEAST_WIDTH)
    lines = textwrap.wrap(detail, width - len(start), break_long_words=False, break_on_hyphens=False)
    say(start + f"\n{' ' * len(start)}".join(lines))

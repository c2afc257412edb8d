"""The commands, one module for each group. A module is loaded only when one of its commands is used."""

import importlib
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

# Each name's function or group of commands, as `module:attribute`, and its help.
COMMANDS = {
    "up": ("tamperline_local.commands:up", "Serve the local stack until Ctrl-C. Its data is kept."),
    "demo": ("tamperline_local.commands:demo", "Tell the product's story on a throw-away stack."),
    "token": (
        "tamperline_local.commands:token",
        "Print an access token of the local stack's issuer, good for twelve hours.",
    ),
    "whoami": (
        "tamperline_cli.account.commands:whoami",
        "Show who you are signed in as, and your roles. In a pipe, print only the id.",
    ),
    "login": ("tamperline_cli.account.commands:login", "Sign in at the issuer, with a browser."),
    "logout": ("tamperline_cli.account.commands:logout", "Forget the tokens that `login` kept."),
    "doctor": (
        "tamperline_cli.doctor.command:doctor",
        "Check a deployment, part by part, with a canary report that tells nobody.",
    ),
    "enrol": ("tamperline_agent.enrol.command:enrol", "Enrol this host with an enrolment token, and keep its key."),
    "scan": (
        "tamperline_agent.scan.command:scan",
        "Report watched files that have changed. Paths are remembered, and a new one is taken as it is.",
    ),
    "report": (
        "tamperline_agent.aide.command:report",
        "Send the findings in a report of AIDE. Sending one twice stores it once.",
    ),
    "sync": (
        "tamperline_agent.scan.command:sync",
        "Send the reports and actions that were spooled while the service was unreachable.",
    ),
    "violations": ("tamperline_cli.violations.commands:app", "List violations and decide on them."),
    "approvals": (
        "tamperline_cli.approvals.commands:app",
        "Approve known-good digests, so that a planned change tells nobody.",
    ),
    "destinations": ("tamperline_cli.destinations.commands:app", "Send messages to Slack, PagerDuty or a webhook."),
    "audit": ("tamperline_cli.audit.commands:app", "Read, verify and export the audit chains."),
    "domains": ("tamperline_cli.domains:domains", "Create and list Domains."),
    "nodes": ("tamperline_cli.nodes.commands:nodes", "See, enrol and retire nodes, and manage their keys."),
    "grants": ("tamperline_cli.people.grant_commands:grants", "Give and take roles."),
    "offboard": (
        "tamperline_cli.people.offboarding.command:offboard",
        "Revoke all of a person's grants, and erase them from the chains.",
    ),
    "outbox": ("tamperline_cli.people.grant_commands:outbox", "See and replay events that did not reach the bus."),
}


class LazyCommands(TyperGroup):
    """Holds only names and help, which is enough to list the commands and to suggest one for a typo."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.commands = {name: TyperCommand(name, help=help_) for name, (_, help_) in COMMANDS.items()}

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        TyperGroup(commands=dict(self.commands)).format_commands(ctx, formatter)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in COMMANDS:
            return None
        from tamperline_terminal.strict import make_strict

        location, help_ = COMMANDS[cmd_name]
        module, _, attribute = location.partition(":")
        target = getattr(importlib.import_module(module), attribute)
        parent = typer.Typer(rich_markup_mode=None)
        if isinstance(target, typer.Typer):
            parent.add_typer(target, name=cmd_name, help=help_, no_args_is_help=True)
        else:
            parent.command(cmd_name, help=help_)(target)
        make_strict(parent)
        return typer.main.get_group(parent).commands[cmd_name]

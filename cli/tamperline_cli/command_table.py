"""Every top-level command, in the order of `tamperline --help`."""

from tamperline_agent.command_table import COMMANDS as _AGENT
from tamperline_terminal.command_group import Command

# Named, and never imported: only an install with the extra `local` can run them.
_LOCAL_STACK = {
    "up": Command(
        "tamperline_local.commands:up",
        "Serve the local stack until Ctrl-C. Its data is kept.",
    ),
    "demo": Command(
        "tamperline_local.commands:demo",
        "Tell the product's story on a throw-away stack.",
    ),
    "token": Command(
        "tamperline_local.commands:token",
        "Print an access token of the local stack's issuer, good for twelve hours.",
    ),
}

_CONNECTING = {
    "whoami": Command(
        "tamperline_cli.account.commands:whoami",
        "Show who you are signed in as, and your roles. In a pipe, print only the id.",
    ),
    "login": Command(
        "tamperline_cli.account.commands:login",
        "Sign in at the issuer, with a browser.",
    ),
    "logout": Command(
        "tamperline_cli.account.commands:logout",
        "Forget the tokens that `login` kept.",
    ),
    "doctor": Command(
        "tamperline_cli.doctor.command:doctor",
        "Check a deployment, part by part, with a canary report that tells nobody.",
    ),
}

_DAILY_WORK = {
    "sync": Command(
        "tamperline_cli.sync:sync",
        "Send the reports and actions that were spooled while the service was unreachable.",
    ),
    "violations": Command(
        "tamperline_cli.violations.commands:app",
        "List violations and decide on them.",
    ),
    "packages": Command(
        "tamperline_cli.packages.commands:app",
        "See hosts' packages and upgrades, and follow a rollout.",
    ),
    "policy": Command(
        "tamperline_cli.policy.commands:app",
        "Set what a Domain's hosts must watch, and exclude a path.",
    ),
    "approvals": Command(
        "tamperline_cli.approvals.commands:app",
        "Approve known-good digests, so that a planned change tells nobody.",
    ),
    "sources": Command(
        "tamperline_cli.sources.commands:app",
        "Trust repositories, so that an upgrade from their signed packages tells nobody.",
    ),
    "destinations": Command(
        "tamperline_cli.destinations.commands:app",
        "Send messages to Slack, PagerDuty or a webhook.",
    ),
    "audit": Command(
        "tamperline_cli.audit.commands:app",
        "Read, verify and export the audit chains.",
    ),
}

_ADMINISTRATION = {
    "domains": Command(
        "tamperline_cli.domains.commands:app",
        "Create and list Domains.",
    ),
    "nodes": Command(
        "tamperline_cli.nodes.commands:app",
        "See, enrol and retire nodes, and manage their keys.",
    ),
    "grants": Command(
        "tamperline_cli.people.grant_commands:app",
        "Give and take roles.",
    ),
    "offboard": Command(
        "tamperline_cli.people.offboarding.command:offboard",
        "Revoke all of a person's grants, and erase them from the chains.",
    ),
    "outbox": Command(
        "tamperline_cli.outbox:app",
        "See and replay events that did not reach the bus.",
    ),
}

COMMANDS = _LOCAL_STACK | _CONNECTING | _AGENT | _DAILY_WORK | _ADMINISTRATION

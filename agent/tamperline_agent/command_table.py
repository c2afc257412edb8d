"""The agent's commands. The operator's command lists them among its own."""

from tamperline_terminal.command_group import Command

COMMANDS = {
    "enrol": Command(
        "tamperline_agent.enrol.command:enrol",
        "Enrol this host with an enrolment token, and keep its key.",
    ),
    "scan": Command(
        "tamperline_agent.scan.command:scan_or_watch",
        "Report watched files that have changed. Paths are remembered, and a new one is taken as it is.",
    ),
    "watch": Command(
        "tamperline_agent.scan.command:scan_or_watch",
        "Stay running, and report each change of a watched file as it happens, with who made it.",
    ),
    "leave": Command(
        "tamperline_agent.leave:leave",
        "Retire this host's node at shutdown, if it is short-lived. Any other stays as it is.",
    ),
    "report": Command(
        "tamperline_agent.aide.command:report",
        "Send the changes in a report of AIDE. Sending one twice stores it once.",
    ),
}

"""tamperline-agent at-shutdown"""

import subprocess

from tamperline_agent.enrol import enrolment
from tamperline_agent.leave import leave
from tamperline_agent.packaged import settings, systemd
from tamperline_terminal.output import warn

_SCAN_SECONDS = 60  # of the unit's 90


def at_shutdown() -> None:
    """Any other host scans when it is back, or is missed. So its shutdown is not held up."""
    key_file = settings.key_file()
    if not enrolment.is_short_lived(key_file) or not systemd.is_switching_off():
        return
    if enrolment.is_another_machines(key_file, enrolment.key_in(key_file) or ""):
        return  # the node is that of the machine which this one is a clone of
    settings.export(settings.read())
    try:
        subprocess.run(["/usr/bin/tamperline-agent", "scan", "--last"], timeout=_SCAN_SECONDS, check=False)
    except subprocess.TimeoutExpired:
        warn(f"the last scan was cut short after {_SCAN_SECONDS} seconds")
    leave(key_file)

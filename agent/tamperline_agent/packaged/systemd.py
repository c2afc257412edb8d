"""What the units' commands ask of systemd."""

import re
import subprocess

_SCAN = "tamperline-scan.service"


def start_scan() -> None:
    _systemctl("start", "--no-block", _SCAN)


def stop_scan() -> None:
    _systemctl("stop", _SCAN)


def has_scan_failed() -> bool:
    return _systemctl("show", "--value", "--property=ActiveState", _SCAN).strip() == "failed"


def is_switching_off() -> bool:
    """Not at a reboot, and not when only a unit is stopped."""
    return bool(re.search(r"\s(poweroff|halt)\.target\s+start\s", _systemctl("list-jobs", "--no-legend", "--full")))


def _systemctl(*arguments: str) -> str:
    """If it fails, it says why in the journal."""
    command = ["/usr/bin/systemctl", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, env={}, check=False).stdout

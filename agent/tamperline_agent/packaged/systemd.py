"""What the units' commands ask of systemd."""

import re
import subprocess

_WATCH = "tamperline-watch.service"


def start_watch() -> None:
    """Not after a failure, nor while systemd pauses before a restart: some versions would cut that short."""
    if _state_of_watch() == "inactive":
        _systemctl("start", "--no-block", _WATCH)


def restart_watch() -> None:
    _systemctl("restart", "--no-block", _WATCH)


def stop_watch() -> None:
    _systemctl("stop", _WATCH)


def has_watch_failed() -> bool:
    return _state_of_watch() == "failed"


def forget_failure() -> None:
    if has_watch_failed():
        _systemctl("reset-failed", _WATCH)


def is_switching_off() -> bool:
    """Not at a reboot, and not when only a unit is stopped."""
    return bool(re.search(r"\s(poweroff|halt)\.target\s+start\s", _systemctl("list-jobs", "--no-legend", "--full")))


def _state_of_watch() -> str:
    return _systemctl("show", "--value", "--property=ActiveState", _WATCH).strip()


def _systemctl(*arguments: str) -> str:
    """If it fails, it says why in the journal."""
    command = ["/usr/bin/systemctl", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, env={}, check=False).stdout

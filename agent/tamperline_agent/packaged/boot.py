"""tamperline-agent at-boot"""

import math
import os
import random
import shutil
import time
from contextlib import suppress
from pathlib import Path

from tamperline_agent.enrol import enrolment
from tamperline_agent.enrol.command import enrol
from tamperline_agent.packaged import settings, systemd
from tamperline_terminal import state
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.explain import explain
from tamperline_terminal.output import say, warn

_FIRST_PAUSE, _LONGEST_PAUSE, _LOOK_EVERY = 5.0, 300.0, 1.0  # seconds


def at_boot() -> None:
    """Ends only once the host has a key of its own, and its watch is started.

    A watch whose key is refused starts this unit, in case the host needs a new node. The two must not take turns fast.
    """
    pause = _LONGEST_PAUSE if systemd.has_watch_failed() else _FIRST_PAUSE
    while True:
        given = _what_is_given()
        try:
            _enrol_and_watch()
            return
        except Exception as error:
            if not (problem := explain(error)):
                raise
        needs_a_person = problem.exit_code in (Exit.UNCLEAR, Exit.NOT_SIGNED_IN)
        seconds = math.inf if needs_a_person else pause * random.uniform(0.8, 1)  # noqa: S311 - spreads a fleet's tries
        warn(str(problem))
        warn(f"waiting for a change of {settings.FILE}" if needs_a_person else f"trying again in {seconds:.0f} seconds")
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and _what_is_given() == given:
            time.sleep(_LOOK_EVERY)
        systemd.forget_failure()
        pause = pause if needs_a_person else min(2 * pause, _LONGEST_PAUSE)


def _enrol_and_watch() -> None:
    given, key_file = settings.read(), settings.key_file()
    settings.export(given)
    settings.close_to_others()
    key = enrolment.key_in(key_file)
    is_clone = bool(key and enrolment.is_another_machines(key_file, key))
    if settings.TOKEN in given:
        if not key or is_clone or enrolment.is_short_lived(key_file):
            if key and not (is_clone or enrolment.left_in_earlier_boot(key_file, key)):
                systemd.start_watch()  # first, since the service may be down
            _enrol(given, key_file)
        if is_clone:
            _forget_the_original(key_file)
        if not enrolment.is_short_lived(key_file):  # which needs it for its next node
            settings.remove_token()
    elif is_clone:
        systemd.start_watch()  # it may be the same host with a new board. If not, the service tells of two machines.
        raise _no_token("has the key of another machine")
    elif not key:
        raise _no_token("has no key")
    if enrolment.key_in(key_file) != key:
        systemd.restart_watch()
    elif systemd.has_watch_failed():
        raise CommandError("the watch has failed; `journalctl -u tamperline-watch` says why")
    else:
        systemd.start_watch()


def _enrol(given: dict[str, str], key_file: Path) -> None:
    os.environ[settings.TOKEN] = given[settings.TOKEN]
    try:
        enrol(name=given.get(settings.NODE_NAME), node_key_file=key_file)
    finally:
        del os.environ[settings.TOKEN]


def _forget_the_original(key_file: Path) -> None:
    """Against its baseline, all that makes this a machine of its own would be reported."""
    systemd.stop_watch()
    for path in state.state_file("").iterdir():
        if key_file.name not in path.name:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    say("This clone starts a baseline of its own")


def _no_token(lack: str) -> CommandError:
    return CommandError(f"this host {lack}, and {settings.FILE} has no {settings.TOKEN}", Exit.NOT_SIGNED_IN)


def _what_is_given() -> object:
    with suppress(OSError):
        statuses = (file.stat() for file in (settings.FILE, settings.key_file()) if file.exists())
        return [(each.st_ino, each.st_ctime_ns, each.st_size) for each in statuses]
    return None

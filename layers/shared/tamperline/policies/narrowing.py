"""How one policy watches less than another, for which hosts, and whether that hides something sensitive."""

from functools import lru_cache
from typing import NamedTuple

from tamperline.violations import paths
from tamperline.watching import patterns, scope
from tamperline.watching.config import Config
from tamperline.watching.watch import PATH, Watch, raw
from tamperline.watching.watch_list import DROPPED, EXCLUDING, NO_LINES, Loss, losses

ALL_HOSTS = "*"
_MAX_CHANGE = 300
# A glob or a folder is tried on these. `paths.sensitive_part` says what each is part of.
SENSITIVE_EXAMPLES = (
    *("/etc/ld.so.preload", "/etc/ld.so.conf.d/x.conf", "/etc/sudoers", "/etc/sudoers.d/x", "/usr/bin/sudo"),
    *("/etc/pam.d/sshd", "/usr/lib/x86_64-linux-gnu/security/pam_unix.so", "/usr/lib64/security/pam_unix.so"),
    *("/etc/ssh/sshd_config", "/etc/ssh/sshd_config.d/x.conf", "/usr/sbin/sshd", "/etc/passwd", "/etc/shadow"),
    *("/root/.ssh/authorized_keys", "/home/x/.ssh/authorized_keys", "/etc/crontab", "/etc/cron.d/x"),
    *("/var/spool/cron/crontabs/root", "/etc/systemd/system/x.service", "/usr/lib/systemd/system/x.service"),
    *("/etc/apt/sources.list.d/x.list", "/etc/yum.repos.d/x.repo", "/etc/tamperline/x.toml", "/usr/bin/tamperline"),
)


class Narrowing(NamedTuple):
    hosts: str
    change: str
    sensitive: list[str]
    urgent: bool  # all is but a loss of lines, and the exclusion of what is clearly data

    def __str__(self) -> str:
        hosts = "all hosts" if self.hosts == ALL_HOSTS else f"hosts named {self.hosts}"
        said = f"{self.change} on {hosts}"
        return f"SENSITIVE: {said}, which can hide changes to {', '.join(self.sensitive)}" if self.sensitive else said


def between(before: Config, after: Config) -> list[Narrowing]:
    """The sensitive first, then the urgent.

    Each pattern stands for its hosts. A host that fits several has the sum of their sections, so it loses nothing that
    none of them loses. That would not hold if a folder could take over a watch, since a third section may exclude it.
    """
    lost = {
        hosts: dict.fromkeys(losses(before.for_host(hosts), after.for_host(hosts), nested=False))
        for hosts in dict.fromkeys([ALL_HOSTS, *before.sections, *after.sections])
    }
    found: list[Narrowing] = []
    for hosts, own in lost.items():
        wider = {*before.fitting(hosts), *after.fitting(hosts), ALL_HOSTS}
        said = set().union(*(lost[each] for each in wider if _is_wider(each, hosts)))
        found += (Narrowing(hosts, *_judged(each)) for each in own if each not in said)
    return sorted(found, key=lambda each: (not each.sensitive, not each.urgent))


def _is_wider(fitting: str, hosts: str) -> bool:
    """Of two spellings of one pattern, such as web-* and WEB-*, one counts as the wider."""
    if hosts == ALL_HOSTS:
        return False
    return fitting == ALL_HOSTS or fitting < hosts or not Config({}, {hosts: {}}).fitting(fitting)


@lru_cache(maxsize=2000)
def _judged(loss: Loss) -> tuple[str, list[str], bool]:
    change = str(loss) if len(str(loss)) <= _MAX_CHANGE else str(loss)[: _MAX_CHANGE - 1] + "…"
    named = loss.what.removeprefix(patterns.PLAIN)
    if loss.how == DROPPED:
        hidden = _examples_under(Watch(PATH, named))
    elif loss.how == EXCLUDING:
        hidden = {*SENSITIVE_EXAMPLES} - _examples_under(Watch(PATH, "/", (named,)))
    else:
        return change, [], loss.how != NO_LINES
    sensitive = sorted({*filter(None, map(paths.sensitive_part, [named, *hidden]))}, key=str.lower)
    return change, sensitive, bool(sensitive) or loss.how == DROPPED or paths.is_code(named, {})


def _examples_under(watch: Watch) -> set[str]:
    watched = scope.Scope([scope.area_of(watch)])
    return {each for each in SENSITIVE_EXAMPLES if scope.is_watched(watched.at(raw(each)), raw(each))}

"""The key `lines`: the files whose changed lines a host sends (docs/reference/lines.md)."""

from collections.abc import Iterable

Globs = tuple[str, ...]

DEFAULT = "default"  # in a list, it stands for all of these
_UNIT_FOLDERS = ("/etc/systemd", "/usr/lib/systemd", "/lib/systemd", "/usr/local/lib/systemd")
_UNIT_FOLDERS_IN_HOMES = ("/root/.config/systemd", "/home/*/.config/systemd")
_DEFAULTS = (
    *("/etc/ssh/sshd_config", "/etc/ssh/sshd_config.d/*", "/etc/ssh/sshrc"),
    *("/etc/sudoers", "/etc/sudoers.d/*", "/etc/sudo.conf", "/etc/doas.conf"),
    *("/etc/pam.conf", "/etc/pam.d/*", "/etc/security/**.conf"),
    *("/etc/crontab", "/etc/anacrontab", "/etc/cron.*", "/etc/cron.*/*"),
    *("/var/spool/cron/*", "/var/spool/cron/crontabs/*", "/var/spool/cron/tabs/*"),  # but no at job: it has all of env
    *(
        f"{folder}/**.{ending}"
        for folder in (*_UNIT_FOLDERS, *_UNIT_FOLDERS_IN_HOMES)
        for ending in ("service", "socket", "timer", "path", "mount", "target", "conf")
    ),
    *("/etc/ld.so.preload", "/etc/ld.so.conf", "/etc/ld.so.conf.d/*"),
    *("/etc/passwd", "/etc/group", "/etc/subuid", "/etc/subgid", "/etc/nsswitch.conf"),
    *("/root/.ssh/authorized_keys*", "/home/*/.ssh/authorized_keys*", "/etc/ssh/authorized_keys**"),
    *("/etc/apt/sources.list", "/etc/apt/sources.list.d/*", "/etc/apt/apt.conf", "/etc/apt/apt.conf.d/*"),
    *("/etc/apt/preferences", "/etc/apt/preferences.d/*", "/etc/yum.conf", "/etc/yum.repos.d/*", "/etc/dnf/dnf.conf"),
    *("/etc/zypp/repos.d/*", "/etc/apk/repositories"),
)


def spelled_out(globs: Globs) -> Globs:
    return tuple(glob for each in globs for glob in (_DEFAULTS if each == DEFAULT else (each,)))


def extended(base: Iterable[str], further: Iterable[Iterable[str]]) -> Globs:
    """A section's or a host's list adds to the policy's. An empty one turns lines off."""
    lists = [set(each) for each in further]
    return tuple(sorted(set(base).union(*lists))) if all(lists) else ()

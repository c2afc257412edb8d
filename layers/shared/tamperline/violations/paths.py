"""What kind of file a path is, as far as urgency depends on it (docs/reference/triage.md)."""

import posixpath
import re
from collections.abc import Mapping
from typing import Any

_BIN, _LIB = r"(/usr(/local)?)?/s?bin", r"(/usr(/local)?)?/lib(32|64|x32|exec)?"
# Each matches a whole path, and all that is below it. Its name ends the sentence "It is part of ...".
_SENSITIVE = {
    "the preloading of libraries": r"/etc/(ld\.so\.(preload|conf|conf\.d)|environment)",
    "sudo": rf"(/usr/local)?/etc/(sudoers(\.d)?|(sudo|doas)\.conf)|({_BIN}/)?(sudo|su|doas)|{_LIB}/sudo",
    "PAM": rf"/etc/(pam\.(d|conf)|security)|{_LIB}/([^/]+/)?(pam\.d|security|libpam[^/]*)|{_BIN}/unix_chkpwd",
    "sshd": rf"/etc/(ssh/(sshd_config(\.d)?|sshrc)|(default|sysconfig)/sshd?)|({_BIN}/|{_LIB}/(open)?ssh/)?sshd(-\w+)?",
    "the keys that may log in": r"(.*/)?(authorized_(keys|principals)[^/]*|\.ssh/(rc|environment))",
    "the accounts": rf"/etc/(passwd|g?shadow|group|sub[ug]id|nsswitch\.conf)|{_BIN}/(passwd|login)",
    "cron": rf"/etc/((ana)?crontab|cron\.[^/]+)|/var/spool/(cron|at)|{_BIN}/(crond?|crontab)",
    "the units that start services": rf"(/etc|/run|{_LIB})/systemd/(system|user)(-[\w-]+|\.control|\.attached)?"
    r"|.*/\.config/systemd|/var/lib/systemd/linger|/etc/(rc\.d/)?(init\.d|rc\.local)",
    "the package sources": r"/etc/(apt|dnf|yum(\.conf|\.repos\.d)?|zypp|apk|pki/rpm-gpg)|/usr/share/keyrings",
    "the agent itself": rf"(.*/s?bin/)?(tamperline(-agent)?|plexd)|(/etc|/opt|/var/lib|{_LIB})/tamperline(-agent)?"
    r"|.*/(site|dist)-packages/tamperline[^/]*",
}
_IS_SENSITIVE = re.compile("(?:{})(?:/.*)?".format("|".join(_SENSITIVE.values())), re.DOTALL)

_CODE = re.compile(
    r"/(s?bin|libexec)/|\.(so(\.[0-9.]+)?|ko(\.\w+)?|py|pyc|p[lm]|sh|rb|php|js|jar|efi|exe|dll)\Z|/vmlinuz"
    r"|/dpkg/info/[^/]+\.((pre|post)(inst|rm)|config)\Z"
)
# What the system runs, or loads code by, although it looks like data.
_HOOK = re.compile(
    r"/\.(profile|bash(rc|_\w+)|z(shrc|profile|shenv))\Z|\A/etc/(profile|bash\.bashrc|zsh/|default/|sysconfig/|kernel/|dpkg/)"
    r"|/((profile|update-motd|rules|modprobe|modules-load|sysctl|tmpfiles|sysusers|logrotate|binfmt|grub)\.d|hooks)/"
    r"|\A/etc/(systemd/|ssh/ssh_(config|host_))"
)
_DATA = re.compile(
    r"\A/(etc|var|srv|home|root|boot|usr/(include|src))/|/(modules\.[\w.]+|hwdb\.bin)\Z"
    r"|/share/(doc|man|info|locale|i18n|zoneinfo|terminfo|fonts|icons|lintian|ca-certificates|common-licenses)/"
    r"|\.(conf|cfg|ini|toml|ya?ml|json|xml|txt|md|csv|log|dat|db|html|css|png|svg|crt|pem|mo|gz)\Z"
)


def sensitive_part(path: str) -> str | None:
    """What an intruder would keep access with, if the path is part of that."""
    path = _plain(path)
    if not _IS_SENSITIVE.fullmatch(path):
        return None
    return next(name for name, each in _SENSITIVE.items() if re.fullmatch(f"(?:{each})(?:/.*)?", path, re.DOTALL))


def is_code(path: str, attributes: Mapping[str, Any]) -> bool:
    """Whether it may be a program, library or hook. Few reports have the mode, so all is that is not clearly data."""
    if attributes.get("type") == "directory":
        return False
    is_executable = attributes.get("type", "file") == "file" and re.search("[1357]", str(attributes.get("mode"))[-3:])
    path = _plain(path)
    return bool(is_executable or _CODE.search(path) or _HOOK.search(path) or not _DATA.search(path))


def _plain(path: str) -> str:
    return posixpath.normpath(re.sub("/+", "/", path))

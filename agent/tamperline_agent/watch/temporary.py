"""The names that editors and tools give their files for a while. A name excuses only what nothing would read."""

import re
import stat

from tamperline.violations.file_changes import Attributes
from tamperline_agent.scan.names import text

TOOL_SECONDS, EDITOR_SECONDS = 5.0, 3600.0  # for which a temporary file may stay unreported
SETID = stat.S_ISUID | stat.S_ISGID
EMPTY = "47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU="  # the digest of no bytes
_OF_VISUDO = r"(/usr/local)?/etc/sudoers(\.d/[^/]+)?\.tmp"
# These stay for as long as someone edits.
_OF_AN_EDITOR = re.compile(
    rf".*/(\.[^/]+\.sw[a-px]|\.#[^/]+|#[^/]+#)|{_OF_VISUDO}|/etc/(passwd|g?shadow|group)\.edit", re.DOTALL
)
_OF_A_TOOL = re.compile(
    r"(sed|Cu|XX)[A-Za-z0-9]{6}|4913|tmp(\.\w{6,10}|\w{8})|n(passwd|shadow)|(passwd|g?shadow|group|sub[ug]id)\.[0-9]+"
    r"|\.(ansible_tmp|chef-|merge_file_).*|.*\.(?=[a-z_]*[A-Z0-9])\w{6,}|.*[0-9]{8}-[0-9]+-\w+|.*;[0-9a-f]{8}"
    r"|\..+\.\w{6}|.*([~+]|\.(tmp|new|lock|swpx|dpkg-\w+|ucf-\w+|pam-new))",
    re.DOTALL,
)
_NO_BACKUP = r"(?!\.|.*(~|\.(dpkg|ucf)-\w+)\Z)[^/]+"
# sshd, shells, systemd and ld.so go by an ending that no name above has, and PAM by the name of a service.
_IS_READ = re.compile(
    r".*/sudoers\.d/[^./]*[^./~]"
    r"|.*\.d/[\w-]+"  # run-parts, apt and dpkg
    rf"|.*/cron\.\w+/(?!#){_NO_BACKUP}"  # cronie takes more than Debian's cron
    rf"|.*/((logrotate|grub|dnsmasq|bash_completion)\.d|[\w-]+-(enabled|generators))/{_NO_BACKUP}"
    r"|.*\.pth",  # older Pythons read hidden ones too
    re.DOTALL,
)
_IS_A_COMMAND = re.compile(rf".*/s?bin/{_NO_BACKUP}", re.DOTALL)


def has_the_name(path: bytes) -> bool:
    return bool(_OF_AN_EDITOR.fullmatch(name := text(path)) or _OF_A_TOOL.fullmatch(name.rpartition("/")[2]))


def grace_seconds(path: bytes, found: Attributes) -> float:
    """For how long a new file is taken for a temporary one."""
    if is_privileged(found) or not has_the_name(path):
        return 0.0
    name, is_program = text(path), found.type == "file" and mode(found) & 0o111
    if _IS_READ.fullmatch(name) or (is_program and _IS_A_COMMAND.fullmatch(name)):
        return TOOL_SECONDS if found.digest == EMPTY else 0.0
    is_edited = _OF_AN_EDITOR.fullmatch(name) and (not is_program or re.fullmatch(_OF_VISUDO, name))  # that has 0700
    return EDITOR_SECONDS if is_edited else TOOL_SECONDS


def is_privileged(found: Attributes) -> bool:
    return bool(mode(found) & SETID or found.capabilities)


def mode(found: Attributes) -> int:
    return int(found.mode or "0", 8)

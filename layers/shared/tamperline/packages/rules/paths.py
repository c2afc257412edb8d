"""The kinds of path and of file that the rules tell apart."""

import posixpath
import re
import stat
from functools import lru_cache

from tamperline.packages.formats.files import ABSENT, File

FILE, FOLDER, LINK = "file", "directory", "symlink"
PRELOAD = "/etc/ld.so.preload"
ALTERNATIVES = "/etc/alternatives/"
SETID = stat.S_ISUID | stat.S_ISGID
EXECUTABLE = 0o111

_DOCUMENTATION = re.compile(r"/usr/share/(doc|doc-base|man|info|help|gtk-doc|groff|locale|lintian|linda)(/|\Z)")
_MERGED = re.compile(r"/usr(?=/(s?bin|lib|lib32|lib64|libx32)(/|\Z))")
_IN_BIN = re.compile(r"(/usr)?/s?bin/[^/]+")
_LIBRARY = re.compile(r"\.(so(\.[0-9.]{1,40})?|ko(\.[a-z]{2,3})?|py|pth|pm|jar)\Z")
_NUMBERS = re.compile(r"[0-9]+([.+~-][0-9]+)*")
_ACCESS_CONTROL = re.compile(
    r"/etc/(passwd|shadow|group|gshadow|sub[ug]id|sudoers|sudoers\.d/(?!README\Z)[^.]*|ld\.so\.preload)\Z"
    r"|.*/authorized_keys[^/]{0,255}(/|\Z)",
    re.DOTALL,
)


def is_documentation(path: str) -> bool:
    """Small images leave these out."""
    return bool(_DOCUMENTATION.match(path))


def grants_access(path: str) -> bool:
    """Accounts, sudoers, authorized keys and preloading. Only a manifest can explain a change to these."""
    return bool(_ACCESS_CONTROL.match(path))


def is_a_users(was: File, now: File) -> bool:
    """In a home or a spool, where packages bring only folders. The host's word explains nothing there."""
    return now.path.startswith(("/root/", "/home/", "/var/spool/")) and {was.type, now.type} != {ABSENT, FOLDER}


def unmerged(path: str) -> str:
    """One spelling for /bin/ls and /usr/bin/ls."""
    return path.removeprefix("/usr") if _MERGED.match(path) else path


def without_numbers(text: str) -> str:
    """One spelling for all versions of a name."""
    return _NUMBERS.sub("#", text)


def name_of(path: str) -> str:
    return path.rpartition("/")[2]


def folder_of(path: str) -> str:
    return path.rpartition("/")[0]


def target_of(link: File) -> str:
    """A link's target as a full path. Empty if it goes down and up again: a link on that way could lead anywhere."""
    if link.type != LINK or posixpath.normpath(link.value) != link.value:
        return ""
    return link.value if link.value[0] == "/" else posixpath.normpath(f"{folder_of(link.path)}/{link.value}")


def is_program(file: File) -> bool:
    """A program or a library, or a link that stands where one would."""
    if file.type == FILE and (bits(file.mode) & (EXECUTABLE | SETID) or file.capabilities):
        return True
    return file.type in (FILE, LINK) and bool(_IN_BIN.fullmatch(file.path) or _LIBRARY.search(file.path))


@lru_cache(maxsize=256)
def bits(mode: str) -> int:
    """A mode that makes no sense counts as the worst."""
    return int(mode or "0", 8) if re.fullmatch("[0-7]{0,5}", mode) else 0o7777


def same_content(a: File, b: File) -> bool:
    return a.type == b.type and a.value == b.value


def same_access(a: File, b: File) -> bool:
    return (a.type, a.mode, a.owner, a.group, a.capabilities) == (b.type, b.mode, b.owner, b.group, b.capabilities)


def is_narrowed(a: File, b: File) -> bool:
    """Whether all that differs is that b's mode allows less."""
    return b._replace(mode=a.mode) == a and not bits(b.mode) & ~bits(a.mode)


def privileges(file: File) -> set[tuple[str, str]]:
    """What the file lets anyone do beyond their own rights. The same bit for another owner is another privilege."""
    mode, is_file = bits(file.mode), file.type == FILE
    has = {
        ("setuid", file.owner): is_file and mode & stat.S_ISUID,
        ("setgid", file.group): is_file and mode & stat.S_ISGID,
        ("capabilities", file.capabilities): file.capabilities,
        ("writable", file.type): file.type != LINK and mode & stat.S_IWOTH,
    }
    return {privilege for privilege, is_so in has.items() if is_so}

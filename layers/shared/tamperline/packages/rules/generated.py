"""What packages' scripts generate (docs/reference/packages.md). No manifest vouches for it, so each rule is narrow.

A rule has two halves. `is_cause` needs only the path and the package: the agent asks it, to know what to hold back
for the verdict. `holds` needs the rest of the host, and only the judge asks it.
"""

import posixpath
import re
import stat
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.rules import paths
from tamperline.packages.rules.host import Host
from tamperline.packages.rules.paths import ALTERNATIVES, FILE, FOLDER, LINK, bits, folder_of, name_of
from tamperline.packages.rules.scripts import Scripts

_EMPTY = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"  # the SHA-256 of no bytes


class Cause:
    """A package that changed. With `scripts` None they are not known, and may say anything."""

    def __init__(
        self,
        name: str,
        paths: Collection[str],
        scripts: str | None,
        *,
        signed: Mapping[str, File] | None = None,
        ghosts: Collection[str] = (),
    ) -> None:
        self.name, self.paths, self.signed, self.ghosts = name, paths, signed, ghosts
        self.scripts = Scripts(scripts or "")
        self._may_say_anything = scripts is None
        self._ships: dict[str, bool] = {}

    def has(self, path: str) -> bool:
        return path in self.paths or f"/usr{path}" in self.paths

    def ships(self, pattern: str) -> bool:
        """Whether one of its paths starts so."""
        if pattern not in self._ships:
            self._ships[pattern] = any(map(re.compile(pattern).match, self.paths))
        return self._ships[pattern]

    def names(self, *words: str) -> bool:
        """Whether its scripts have one of these words."""
        return self._may_say_anything or any(map(self.scripts.mention, words))


class Made(NamedTuple):
    """A changed path that fits a rule's pattern."""

    match: re.Match[str]
    was: File
    now: File

    @property
    def path(self) -> str:
        return self.now.path

    @property
    def is_gone(self) -> bool:
        return self.now.type == ABSENT

    @property
    def file(self) -> File:
        return self.was if self.is_gone else self.now

    @property
    def target(self) -> str:
        return _target(self.file)

    def end(self, host: Host) -> str:
        """Where the link leads, or led until it went."""
        return host.follow(self.path, host.was if self.is_gone else host.now)

    def moves_with(self, path: str, host: Host) -> bool:
        return host.went(path) if self.is_gone else host.came(self.path) and host.came(path)


class Rule(NamedTuple):
    types: tuple[str, ...]
    pattern: re.Pattern[str]
    is_cause: Callable[[Made, Cause], bool]
    holds: Callable[[Made, Cause, Host], bool]
    needs_a_finding: bool = False  # too wide to excuse anything: it only puts the path behind its package's finding


def is_candidate(was: File, now: File, causes: Sequence[Cause]) -> bool:
    """Whether scripts of these packages may have made the change. A side where nothing is has the type ABSENT."""
    return any(rule.is_cause(made, cause) for rule, made in matching(was, now) for cause in causes)


def matching(was: File, now: File) -> Iterator[tuple[Rule, Made]]:
    """The rules for this path and type."""
    if paths.grants_access(now.path) or paths.privileges(now):
        return
    for rule in RULES:
        if {was.type, now.type} <= {ABSENT, *rule.types} and (match := rule.pattern.fullmatch(now.path)):
            yield rule, Made(match, was, now)


def has_tame_access(made: Made, host: Host) -> bool:
    """It keeps its mode and owner, or has those of the file that it lies beside, or is root's and not executable."""
    was, now = made.was, made.now
    beside = made.match.groupdict().get("beside")
    models = (was, host.was(beside), host.now(beside)) if beside else (was,)
    if made.is_gone or any(paths.same_access(now, model) for model in models):
        return True
    forbidden = {FILE: paths.EXECUTABLE | stat.S_IWGRP, FOLDER: stat.S_IWGRP}.get(now.type, 0)
    return was.type == ABSENT and now.owner == "0" and not bits(now.mode) & forbidden


def _target(link: File) -> str:
    return posixpath.normpath(posixpath.join(folder_of(link.path), link.value)) if link.type == LINK else ""


def _always(made: Made, cause: Cause, host: Host) -> bool:
    return True


# Links


def _leads_into(made: Made, cause: Cause) -> bool:
    return cause.has(made.target)


def _moves_with_its_target(made: Made, cause: Cause, host: Host) -> bool:
    """So nothing is switched on that was there and off, and nothing off that is still there."""
    target = host.places.file(made.target)
    has_same_name = name_of(made.path).endswith(name_of(target).removesuffix(".crt").removesuffix(".pem"), 0, None)
    is_direct = made.end(host) == host.follow(target, host.was if made.is_gone else host.now) != ""
    return is_direct and made.moves_with(target, host) and (has_same_name or "own_name" in made.match.groupdict())


def _enables_a_new_unit(made: Made, cause: Cause, host: Host) -> bool:
    unit, name = name_of(made.target), name_of(made.path)
    if made.is_gone:
        return _moves_with_its_target(made, cause, host)
    hides_another = name != unit and any(_units(name, made, host))
    return _moves_with_its_target(made, cause, host) and cause.names(unit) and not hides_another


def _units(name: str, made: Made, host: Host) -> Iterator[str]:
    for folder in ("/lib", "/usr/lib"):
        if host.now(path := f"{folder}/systemd/{made.match['scope']}/{name}").type != ABSENT:
            yield path


def _masks_a_unit_of(made: Made, cause: Cause) -> bool:
    return made.target == "/dev/null" and cause.has(f"/lib/systemd/system/{name_of(made.path)}")


def _leads_to_a_certificate(made: Made, cause: Cause, host: Host) -> bool:
    """By way of its .pem link, which has a rule of its own."""
    return folder_of(made.target) == folder_of(made.path) and made.end(host) in cause.paths


def _is_alternative_of(made: Made, cause: Cause) -> bool:
    return cause.has(_target(made.was)) or (cause.has(_target(made.now)) and cause.names(*_SET_ALTERNATIVES))


def _follows_its_choices(made: Made, cause: Cause, host: Host) -> bool:
    """It moves only to a file that is new, or away from one that is gone."""
    old, new = (host.places.file(_target(link)) for link in (made.was, made.now))
    if made.was.type == LINK and old in cause.paths and host.went(old):
        if made.is_gone or made.end(host) in host.kept:
            return True
    name = name_of(made.path)
    is_meant = name_of(new).startswith(name) or (cause.names(name) and cause.names(new))
    is_direct = made.end(host) == host.follow(new, host.now) != ""
    return new in cause.paths and host.came(new) and is_direct and (is_meant or paths.is_documentation(new))


def _leads_to_an_alternative(made: Made, cause: Cause) -> bool:
    return folder_of(made.file.value) + "/" == ALTERNATIVES and (made.is_gone or cause.names(*_SET_ALTERNATIVES))


def _moves_with_its_alternative(made: Made, cause: Cause, host: Host) -> bool:
    choice = _target(host.was(made.target) if made.is_gone else host.now(made.target))
    is_meant = (
        cause.names(made.path)
        or paths.is_documentation(made.path)
        or (name_of(made.path) == name_of(made.target) and folder_of(made.path) in ("/usr/bin", "/usr/sbin"))
    )
    is_meant = is_meant and (paths.is_documentation(made.path) or not paths.is_documentation(choice))
    return made.moves_with(made.target, host) and cause.has(choice) and (made.is_gone or is_meant)


# Copies


def _is_beside(made: Made, cause: Cause) -> bool:
    return made.match["beside"] in cause.paths or cause.names(made.match["beside"])


def _is_as_shipped(made: Made, cause: Cause, host: Host) -> bool:
    if made.is_gone or cause.signed is None:
        return True
    shipped = cause.signed.get(made.match["beside"])
    return shipped.value == made.now.value if shipped else any(_originals(made, cause, host))


def _is_as_it_was(made: Made, cause: Cause, host: Host) -> bool:
    return made.is_gone or paths.same_content(made.now, host.was(made.match["beside"]))


def _is_set_aside_by(made: Made, cause: Cause) -> bool:
    return made.match["beside"] in cause.paths and (made.is_gone or cause.names("dpkg-divert"))


def _was_moved(made: Made, cause: Cause, host: Host) -> bool:
    beside = made.match["beside"]
    if made.is_gone:
        return beside in host.changed and paths.same_content(made.was, host.now(beside))
    return host.places.set_aside.get(made.path) == beside and _is_as_it_was(made, cause, host)


def _originals(made: Made, cause: Cause, host: Host) -> Iterator[str]:
    return (path for path in host.changed_with(made.file.value) if path != made.path and path in cause.paths)


def _follows_its_template(made: Made, cause: Cause, host: Host) -> bool:
    """It was the template before, too. So an edit is never undone, and no other file of the package takes its place."""
    return any(
        paths.same_content(made.was, host.was(path)) and paths.same_content(made.now, host.now(path))
        for path in _originals(made, cause, host)
    )


def _is_boot_copy(made: Made, cause: Cause, host: Host) -> bool:
    return any(name_of(made.path).startswith(name_of(path).partition(".")[0]) for path in _originals(made, cause, host))


# Kernels


def _has_the_kernel(made: Made, cause: Cause) -> bool:
    return cause.has(f"/lib/modules/{made.match['kernel']}") or cause.has(f"/boot/vmlinuz-{made.match['kernel']}")


def _follows_its_kernel(made: Made, cause: Cause, host: Host) -> bool:
    is_there = any(host.now(f"/boot/{name}-{made.match['kernel']}").type == FILE for name in ("vmlinuz", "vmlinux"))
    return is_there != made.is_gone


def _leads_to_a_kernel(made: Made, cause: Cause, host: Host) -> bool:
    return made.is_gone or (
        made.target.startswith(f"/boot/{made.match[1]}-") and made.end(host) == made.target in host.files
    )


# A package's own folder in /etc


def _is_named_after(made: Made, cause: Cause) -> bool:
    return cause.name.startswith(made.match["name"]) and ABSENT in (made.was.type, made.now.type)


def _moves_with_the_folder(made: Made, cause: Cause, host: Host) -> bool:
    return made.moves_with(f"/etc/{made.match['name']}", host)


def _rule(
    type_: str,
    pattern: str,
    is_cause: Callable[[Made, Cause], bool],
    holds: Callable[[Made, Cause, Host], bool] = _always,
) -> Rule:
    return Rule((type_,), re.compile(pattern), is_cause, holds)


def _by(ships: str = "(?!)", *runs: str) -> Callable[[Made, Cause], bool]:
    """Caused by a package that ships such a path, or whose scripts run or trigger one of these."""
    return lambda made, cause: cause.ships(ships) or (bool(runs) and cause.names(*runs))


def _stays(made: Made, cause: Cause, host: Host) -> bool:
    return not made.is_gone


_SET_ALTERNATIVES = ("update-alternatives", "alternatives", "/usr/sbin/update-alternatives", "/usr/sbin/alternatives")
_LIB, _NAME, _KERNEL = "(?:/usr)?/lib", "[^/]{1,255}", "(?P<kernel>[0-9][^/]{0,99})"
_ARCH_LIB = "/usr/lib(?:64|/[^/]+-linux-[^/]+)?"
_UNITS = "/etc/systemd/(?P<scope>system|user)"
_CERTIFICATES, _KERNELS = "/usr/share/ca-certificates/", f"/boot/vmlinu[xz]-|{_LIB}/modules/[^/]+/vmlinuz"
_INDEX = r"modules\.(alias|dep|devname|softdep|weakdep|symbols|builtin|builtin\.alias)(\.bin)?"
_REBUILDS_INITRD = _by(f"/usr/share/initramfs-tools/|{_LIB}/dracut/|{_LIB}/firmware/", "update-initramfs", "dracut")

RULES = (
    # Certificates
    _rule(LINK, rf"/etc/ssl/certs/(?P<own_name>{_NAME})\.pem", _leads_into, _moves_with_its_target),
    _rule(LINK, r"/etc/ssl/certs/[0-9a-f]{8}\.[0-9]", _by(_CERTIFICATES), _leads_to_a_certificate),
    _rule(FILE, r"/etc/ssl/certs/ca-certificates\.crt|/etc/ca-certificates\.conf", _by(_CERTIFICATES), _stays),
    _rule(FILE, "/etc/ssl/certs/java/cacerts", _by(_CERTIFICATES, "update-ca-certificates-java"), _stays),
    # Services, and parts of them, that are switched on as they come
    _rule(LINK, rf"/etc/(rc\.d/)?rc[0-6S]\.d/[SK][0-9][0-9]{_NAME}", _leads_into, _moves_with_its_target),
    _rule(LINK, rf"{_UNITS}/({_NAME}\.(wants|requires)/)?(?P<own_name>{_NAME})", _leads_into, _enables_a_new_unit),
    _rule(FOLDER, rf"{_UNITS}/{_NAME}\.(wants|requires)", _by(f"{_LIB}/systemd/(system|user)/")),
    _rule(LINK, f"{_UNITS}/{_NAME}", _masks_a_unit_of, lambda m, _, host: not any(_units(name_of(m.path), m, host))),
    _rule(
        LINK,
        rf"/etc/({_NAME}/[a-z]+-enabled|fonts/conf\.d|runit/runsvdir/default)/{_NAME}",
        _leads_into,
        _moves_with_its_target,
    ),
    _rule(
        FILE,
        rf"/etc/apparmor\.d/local/({_NAME})",
        lambda m, cause: m.file.value == _EMPTY and cause.has(f"/etc/apparmor.d/{m.match[1]}"),
        lambda m, _, host: m.moves_with(f"/etc/apparmor.d/{m.match[1]}", host),
    ),
    # Alternatives
    _rule(LINK, ALTERNATIVES + _NAME, _is_alternative_of, _follows_its_choices),
    _rule(LINK, "/(?!usr/local/).+", _leads_to_an_alternative, _moves_with_its_alternative),
    # Configuration
    _rule(FILE, r"(?P<beside>/.+)\.(dpkg-dist|dpkg-new|ucf-dist|rpmnew)", _is_beside, _is_as_shipped),
    _rule(FILE, r"(?P<beside>/.+)\.(dpkg-old|dpkg-bak|ucf-old|rpmsave|rpmorig)", _is_beside, _is_as_it_was),
    _rule(FILE, r"(?P<beside>/.+)\.[\w+-]{1,64}", _is_set_aside_by, _was_moved),
    _rule(FILE, "/etc/.+", lambda made, cause: cause.names(made.path), _follows_its_template),
    # Kernels and the boot loader
    _rule(
        FILE,
        rf"/boot/initrd\.img-{_KERNEL}",
        lambda m, c: _has_the_kernel(m, c) or _REBUILDS_INITRD(m, c),
        _follows_its_kernel,
    ),
    _rule(
        FILE,
        rf"/boot/initramfs-{_KERNEL}\.img",
        lambda m, c: _has_the_kernel(m, c) or _REBUILDS_INITRD(m, c),
        _follows_its_kernel,
    ),
    _rule(FILE, rf"/boot/loader/entries/[0-9a-f]{{32}}-{_KERNEL}\.conf", _has_the_kernel, _follows_its_kernel),
    _rule(FILE, f"{_LIB}/modules/{_KERNEL}/{_INDEX}", _has_the_kernel),
    _rule(LINK, r"/boot/(vmlinuz|initrd\.img)(\.old)?", _by(_KERNELS), _leads_to_a_kernel),
    _rule(FILE, r"/boot/grub2?/grub\.cfg", _by(rf"{_KERNELS}|/etc/grub\.d/", "update-grub"), _stays),
    _rule(FILE, rf"/boot/grub2?/{_NAME}/(core\.img|core\.efi|grub\.efi)", _by("/usr/lib/grub/"), _stays),
    _rule(FILE, "/boot/.+", _by(f"{_KERNELS}|/usr/(lib|share)/(grub|shim)/"), _is_boot_copy),
    # Caches and indexes
    _rule(FILE, rf"({_LIB}|/etc)/udev/hwdb\.bin", _by(rf"{_LIB}/udev/hwdb\.d/")),
    _rule(FILE, r"/etc/ld\.so\.cache", _by(rf"{_LIB}.*\.so", "ldconfig"), _stays),
    _rule(FILE, r"/usr/lib/locale/locale-archive|/etc/locale\.gen", _by("/usr/share/i18n/locales/", "locale-gen")),
    _rule(FILE, rf"{_ARCH_LIB}/gconv/gconv-modules\.cache", _by(f"{_ARCH_LIB}/gconv/")),
    _rule(FILE, r"/usr/share/info/dir(\.old)?", _by("/usr/share/info/", "update-info-dir")),
    _rule(
        FILE,
        r"/usr/share/fonts/(.+/)?(fonts\.(dir|scale|alias)|encodings\.dir|\.uuid)",
        _by("/usr/share/fonts/", "fc-cache"),
    ),
    _rule(FILE, rf"/usr/share/icons/{_NAME}/icon-theme\.cache", _by("/usr/share/icons/")),
    _rule(
        FILE,
        rf"/usr/share/mime/((?!packages/){_NAME}/{_NAME}\.xml|[A-Za-z2-]+|mime\.cache)",
        _by("/usr/share/mime/packages/"),
    ),
    _rule(FILE, r"/usr/share/applications/mimeinfo\.cache", _by("/usr/share/applications/")),
    _rule(FILE, r"/usr/share/glib-2\.0/schemas/gschemas\.compiled", _by(r"/usr/share/glib-2\.0/schemas/")),
    _rule(FILE, rf"({_ARCH_LIB}/(gio|gdk-pixbuf-2\.0|gtk-[234]\.0))/.+\.cache", lambda m, cause: cause.has(m.match[1])),
    _rule(FILE, rf"(/usr/lib/jvm/{_NAME}/lib/server)/classes(_nocoops)?\.jsa", lambda m, cause: cause.has(m.match[1])),
    _rule(
        FILE, r"(/.+)/__pycache__/([^/.]+)\.[\w.-]+\.pyc", lambda m, cause: cause.has(f"{m.match[1]}/{m.match[2]}.py")
    ),
    _rule(FOLDER, "(/.+)/__pycache__", lambda made, cause: cause.has(made.match[1])),
    # What rpm owns without shipping it
    Rule(
        (FILE, FOLDER),
        re.compile("/.+"),
        lambda m, cause: m.path in cause.ghosts and not paths.is_program(m.now),
        _always,
    ),
    # What a package sets up in a new folder of its name
    Rule(
        (FILE, FOLDER, LINK),
        re.compile(r"/etc/(?P<name>[a-z][\w-]{2,63})(/.+)?"),
        _is_named_after,
        _moves_with_the_folder,
        needs_a_finding=True,
    ),
)

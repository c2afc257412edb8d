"""What packages' scripts generate (docs/reference/packages.md). No manifest vouches for it, so each rule is narrow.

A rule has two halves. `is_cause` needs only the path and the package: the agent asks it, to know what to hold back
for the verdict. `holds` needs the rest of the host, and only the judge asks it. Both are in `conditions`.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.rules import conditions as if_
from tamperline.packages.rules import paths
from tamperline.packages.rules.causes import Cause, Made
from tamperline.packages.rules.conditions import by
from tamperline.packages.rules.host import Host
from tamperline.packages.rules.paths import FILE, FOLDER, LINK

__all__ = ["RULES", "Cause", "Rule", "is_candidate", "matching"]


class Rule(NamedTuple):
    type: str  # empty for any
    path: str  # a regular expression for all of it
    is_cause: Callable[[Made, Cause], bool]
    holds: Callable[[Made, Cause, Host], bool] = lambda made, cause, host: True
    needs_a_finding: bool = (
        False  # too wide to excuse anything: it only puts the path behind an installation or removal
    )


_LIB, _NAME, _KERNEL = "(?:/usr)?/lib", "[^/]+", "(?P<kernel>[0-9][^/]*)"
_ARCH_LIB = "/usr/lib(?:64|/[a-z0-9_]+-linux-[a-z0-9_]+)?"
_UNITS, _SHIPPED_UNITS = "/etc/systemd/(?P<scope>system|user)", f"{_LIB}/systemd/(system|user)/"
_AVAILABLE = f"/etc/{_NAME}/[a-z]+-available/|/etc/sv/|(/etc/fonts|/usr/share/fontconfig)/conf.avail/"
_KERNELS = f"/boot/vmlinu[xz]-|{_LIB}/modules/{_NAME}/vmlinuz"
_LOADERS = "/usr/(lib|share)/(grub|shim)/"
_INDEXES = r"modules\.(alias|dep|devname|softdep|weakdep|symbols|builtin|builtin\.alias)(\.bin)?"
_GTK_CACHES = r"(giomodule|loaders|immodules)\.cache"
_STEM = r"(?P<stem>[a-z][\w-]{2,63})"
_CERTIFICATES = if_.CERTIFICATES

# fmt: off
RULES = (
    # Certificates
    Rule(LINK, rf"/etc/ssl/certs/{_NAME}\.pem", if_.leads_to(_CERTIFICATES), if_.moves_with_target),
    Rule(LINK, r"/etc/ssl/certs/[0-9a-f]{8}\.[0-9]", by(_CERTIFICATES), if_.leads_to_a_certificate),
    Rule(FILE, r"/etc/ssl/certs/ca-certificates\.crt|/etc/ca-certificates\.conf", by(_CERTIFICATES), if_.stays),
    Rule(FILE, "/etc/ssl/certs/java/cacerts", by(_CERTIFICATES, "update-ca-certificates-java"), if_.stays),

    # Services and their parts, switched on as they come and off as they go
    Rule(LINK, rf"/etc/(rc\.d/)?rc[0-6S]\.d/[SK][0-9][0-9]{_NAME}",
         if_.leads_to(r"/etc/(rc\.d/)?init\.d/"), if_.moves_with_namesake),
    Rule(LINK, rf"{_UNITS}/({_NAME}\.(wants|requires)/)?{_NAME}", if_.leads_to(_SHIPPED_UNITS), if_.enables_new_unit),
    Rule(FOLDER, rf"{_UNITS}/{_NAME}\.(wants|requires)", by(_SHIPPED_UNITS)),
    Rule(LINK, f"{_UNITS}/{_NAME}", if_.masks_own_unit, if_.masks_nothing),
    Rule(LINK, rf"/etc/({_NAME}/[a-z]+-enabled|fonts/conf\.d|runit/runsvdir/default)/{_NAME}",
         if_.leads_to(_AVAILABLE), if_.moves_with_namesake),
    Rule(FILE, rf"(/etc/apparmor\.d)/local(/{_NAME})", if_.is_empty_beside_profile, if_.moves_with_profile),

    # Alternatives
    Rule(LINK, rf"/etc/alternatives/{_NAME}\.gz|/usr/share/man/.+\.gz", if_.leads_to_a_manual),
    Rule(LINK, f"/etc/alternatives/{_NAME}", if_.is_own_alternative, if_.follows_its_choices),
    Rule(LINK, "/(?!usr/local/).+", if_.leads_to_an_alternative, if_.moves_with_alternative),

    # Copies of configuration, and files that a diversion moves
    Rule(FILE, r"(?P<beside>.+)\.(dpkg-dist|dpkg-new|ucf-dist|rpmnew)", if_.is_beside_own, if_.is_as_shipped),
    Rule(FILE, rf"(?P<beside>/etc/([a-z]+/)?{_NAME})\.ucf-dist", if_.is_offered_by_ucf, if_.is_no_program),
    Rule(FILE, r"(?P<beside>.+)\.(dpkg-old|dpkg-bak|ucf-old|rpmsave|rpmorig)",
         if_.is_beside_own, if_.is_old_configuration),
    Rule("", r"(?P<beside>.+)\.[\w+-]{1,64}", if_.is_diverted_by, if_.was_moved),
    Rule("", ".+", if_.has_diverted, if_.was_moved_back),
    Rule(FILE, "/(etc|usr)/.+", if_.is_named, if_.follows_its_template),
    Rule(FILE, "/etc/.+", if_.is_named, if_.moves_with_own_folder),

    # Kernels and the boot loader
    Rule(FILE, rf"/boot/initrd\.img-{_KERNEL}", if_.builds_initrd, if_.follows_its_kernel),
    Rule(FILE, rf"/boot/initramfs-{_KERNEL}\.img", if_.builds_initrd, if_.follows_its_kernel),
    Rule(FILE, rf"/boot/loader/entries/[0-9a-f]{{32}}-{_KERNEL}\.conf", if_.has_the_kernel, if_.follows_its_kernel),
    Rule(FILE, f"{_LIB}/modules/{_KERNEL}/{_INDEXES}", if_.has_the_kernel),
    Rule(LINK, r"(/boot/(vmlinuz|initrd\.img))(\.old)?", by(_KERNELS), if_.leads_to_a_kernel),
    Rule(FILE, r"/boot/grub2?/grub\.cfg", by(rf"{_KERNELS}|/etc/grub\.d/", "update-grub"), if_.stays),
    Rule(FILE, rf"/boot/grub2?/{_NAME}/(core\.img|core\.efi|grub\.efi)", by("/usr/lib/grub/"), if_.stays),
    Rule(FILE, rf"/boot/(grub2?/locale/{_NAME}\.mo|efi/EFI/BOOT/BOOT\w+\.EFI)", by(_LOADERS), if_.copies_a_loaders),
    Rule(FILE, "/boot/.+", by(f"{_KERNELS}|{_LOADERS}"), if_.copies_a_namesake),

    # Caches and indexes
    Rule(FILE, rf"({_LIB}|/etc)/udev/hwdb\.bin", by(rf"{_LIB}/udev/hwdb\.d/")),
    Rule(FILE, r"/etc/ld\.so\.cache", by(rf"{_LIB}.*\.so", "ldconfig"), if_.stays),
    Rule(FILE, r"/usr/lib/locale/locale-archive|/etc/locale\.gen", by("/usr/share/i18n/locales/", "locale-gen")),
    Rule(FILE, "/etc/shells", by("/usr/share/debianutils/shells.d/", "add-shell", "remove-shell"), if_.stays),
    Rule(FILE, f"/etc/(xml|sgml)/{_NAME}", by("/usr/share/(xml|sgml)/", "update-xmlcatalog", "update-catalog")),
    Rule(FILE, r"/usr/share/info/dir(\.old)?", by("/usr/share/info/", "update-info-dir")),
    Rule(FILE, r"/usr/share/fonts/(.+/)?(fonts\.(dir|scale|alias)|encodings\.dir|\.uuid)",
         by("/usr/share/fonts/", "fc-cache")),
    Rule(FILE, rf"/usr/share/icons/{_NAME}/icon-theme\.cache", by("/usr/share/icons/")),
    Rule("", rf"/usr/share/mime/(?!packages/)([A-Za-z2-]+(/{_NAME}\.xml)?|mime\.cache)",
         by("/usr/share/mime/packages/"), if_.is_no_link),
    Rule(FILE, r"/usr/share/applications/mimeinfo\.cache", by("/usr/share/applications/")),
    Rule(FILE, r"(/usr/share/glib-2\.0/schemas)/gschemas\.compiled", if_.ships_into),
    Rule(FILE, rf"({_ARCH_LIB}/gconv)/gconv-modules\.cache", if_.ships_into),
    Rule(FILE, rf"({_ARCH_LIB}/(gio|gdk-pixbuf-2\.0|gtk-[234]\.0))/(modules|[0-9.]+)/{_GTK_CACHES}", if_.ships_into),
    Rule(FILE, rf"(/usr/lib/jvm/{_NAME}/lib/server)/classes(_nocoops)?\.jsa", if_.ships_into),
    Rule(FILE, r"(.+)/__pycache__/([^/.]+)\.[\w.-]{1,64}\.pyc", if_.has_the_python_source, if_.is_unclaimed),
    Rule(FOLDER, "(.+)/__pycache__", if_.ships_into),

    # Folders, and what rpm owns without shipping it
    Rule(FOLDER, "(.+)", if_.ships_into, if_.comes_or_goes),
    Rule(FOLDER, "/(etc|usr/local)/.+", if_.is_named, if_.comes_or_goes),
    Rule("", ".+", if_.is_ghost, if_.is_no_link),

    # What a package sets up when it is installed, and takes away when it is removed or purged
    *(rule._replace(needs_a_finding=True) for rule in (
        Rule("", rf"/etc/{_STEM}(/.+)?", if_.is_named_after, if_.moves_with_folder),
        Rule(FILE, rf"/etc/{_STEM}/.+", if_.is_named_after, if_.copies_its_own),
        Rule(FILE, rf"/etc/(default/)?{_STEM}(\.conf)?", if_.is_named_after),
        Rule("", "/(etc|usr/share|usr/local/share)/.+", if_.is_named, if_.is_set_up_by_signed_scripts),
        Rule(LINK, rf"(/etc/(?P<stem>php)/{_NAME})/{_NAME}/conf\.d/\d\d-({_NAME})", if_.is_named_after, if_.is_module),
        Rule(LINK, rf"{_SHIPPED_UNITS}(?P<name>{_NAME})\.service", if_.masks_own_init_script, if_.comes_or_goes),
        Rule(LINK, rf"{_UNITS}/{_NAME}\.wants/{_NAME}", if_.leads_to(_SHIPPED_UNITS), if_.moves_with_namesake),
        Rule(LINK, f"{_UNITS}/.+", if_.goes, if_.led_to_no_unit),
        Rule(FOLDER, "/(etc|usr/local/share)/.+", if_.goes),
    )),
)
# fmt: on
_PATTERNS = {
    type_: [(re.compile(rule.path), rule) for rule in RULES if rule.type in ("", type_)]
    for type_ in (FILE, FOLDER, LINK)
}


def is_candidate(was: File, now: File, causes: Sequence[Cause]) -> bool:
    """Whether scripts of these packages may have made the change. A side where nothing is has the type ABSENT."""
    return any(rule.is_cause(made, cause) for rule, made in matching(was, now) for cause in causes)


def matching(was: File, now: File, originals: Sequence[str] = ()) -> Iterator[tuple[Rule, Made]]:
    """The rules for this path and type. There are none for what lets someone in, or gives anyone a privilege."""
    types = {was.type, now.type} - {ABSENT}
    if len(types) == 1 and not (paths.grants_access(now.path) or paths.is_a_users(was, now) or paths.privileges(now)):
        file = was if now.type == ABSENT else now
        for pattern, rule in _PATTERNS.get(file.type, ()):
            if match := pattern.fullmatch(now.path):
                yield rule, Made(now.path, match, was, now, file, paths.target_of(file), originals)

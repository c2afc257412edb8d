"""The conditions that the table of generated files is made of."""

import re
from collections.abc import Callable

from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.rules import paths
from tamperline.packages.rules.causes import Cause, Made
from tamperline.packages.rules.host import Host
from tamperline.packages.rules.paths import FILE, LINK, folder_of, name_of, same_content, target_of

CERTIFICATES = "/usr/share/ca-certificates/"
_EMPTY = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"  # the SHA-256 of no bytes
_SET_ALTERNATIVES = ("update-alternatives", "alternatives", "/sbin/update-alternatives", "/sbin/alternatives")
_IN_AN_INITRD = "/usr/share/initramfs-tools/|(/usr)?/lib/(dracut|firmware)/"


def by(ships: str, *runs: str) -> Callable[[Made, Cause], bool]:
    """The package ships such a path, or its scripts run or trigger one of these."""
    return lambda made, cause: cause.ships(ships) or cause.names(*runs)


def ships_into(made: Made, cause: Cause) -> bool:
    return cause.has_below(made.match[1])


def goes(made: Made, cause: Cause) -> bool:
    return made.is_gone


def stays(made: Made, cause: Cause, host: Host) -> bool:
    return not made.is_gone


def comes_or_goes(made: Made, cause: Cause, host: Host) -> bool:
    return ABSENT in (made.was.type, made.now.type)


def is_no_link(made: Made, cause: Cause, host: Host) -> bool:
    return made.file.type != LINK


# Links


def leads_to(pattern: str) -> Callable[[Made, Cause], bool]:
    """The link leads to a file of the package, whose path starts so."""
    starts_so = re.compile(pattern).match
    return lambda made, cause: cause.has(made.target) and bool(starts_so(made.target))


def moves_with_target(made: Made, cause: Cause, host: Host) -> bool:
    return made.moves_with(host.places.file(made.target), host)


def moves_with_namesake(made: Made, cause: Cause, host: Host) -> bool:
    return made.path.endswith(name_of(made.target)) and moves_with_target(made, cause, host)


def leads_to_a_certificate(made: Made, cause: Cause, host: Host) -> bool:
    """By way of the link beside it, which has a rule of its own."""
    end = target_of(made.look(made.target, host))
    is_beside = folder_of(made.target) == folder_of(made.path) and end.startswith(CERTIFICATES) and end in cause.paths
    return is_beside and (made.was.type == ABSENT or _may_let_go(made.was, host))


def _may_let_go(link: File, host: Host) -> bool:
    """The certificate that it led to has gone or changed, or a link with another number leads to it now."""
    pem = target_of(link)
    others = (host.now(f"{link.path[:-1]}{number}") for number in range(10))
    return host.went(pem) or target_of(host.now(pem)) in host.changed or pem in map(target_of, others)


def enables_new_unit(made: Made, cause: Cause, host: Host) -> bool:
    unit = name_of(made.target)
    is_meant = cause.names(unit) and (name_of(made.path) == unit or masks_nothing(made, cause, host))
    return moves_with_target(made, cause, host) and (made.is_gone or is_meant)


def masks_own_unit(made: Made, cause: Cause) -> bool:
    return made.target == "/dev/null" and cause.has(f"/lib/systemd/{made.match['scope']}/{name_of(made.path)}")


def led_to_no_unit(made: Made, cause: Cause, host: Host) -> bool:
    """A removal leaves such links behind, until the purge."""
    unit = host.places.file(made.target)
    return "/systemd/" in unit and host.sees(folder_of(unit)) and host.now(unit).type == ABSENT


def masks_own_init_script(made: Made, cause: Cause) -> bool:
    return made.target == "/dev/null" and cause.has(f"/etc/init.d/{made.match['name']}") and is_named(made, cause)


def masks_nothing(made: Made, cause: Cause, host: Host) -> bool:
    """No unit of its name is installed, or else that has just come."""
    units = [f"{usr}/lib/systemd/{made.match['scope']}/{name_of(made.path)}" for usr in ("", "/usr")]
    return all(host.now(unit).type == ABSENT or (made.is_gone and host.came(unit)) for unit in units)


def is_empty_beside_profile(made: Made, cause: Cause) -> bool:
    return made.file.value == _EMPTY and cause.has(made.match[1] + made.match[2])


def moves_with_profile(made: Made, cause: Cause, host: Host) -> bool:
    return made.moves_with(made.match[1] + made.match[2], host)


def leads_to_a_manual(made: Made, cause: Cause) -> bool:
    is_manual = made.target.endswith(".gz") and made.target.startswith(("/usr/share/man/", paths.ALTERNATIVES))
    return is_manual and cause.ships("/usr/share/man/")


def is_own_alternative(made: Made, cause: Cause) -> bool:
    return cause.has(target_of(made.was)) or (cause.has(made.target) and cause.names(*_SET_ALTERNATIVES))


def follows_its_choices(made: Made, cause: Cause, host: Host) -> bool:
    """It moves only away from a file that is gone, or to a new one that is meant for it."""
    old, new = (host.places.file(target_of(link)) for link in (made.was, made.now))
    if old in cause.paths and host.went(old) and (made.is_gone or new in host.kept):
        return True
    name = name_of(made.path)
    is_meant = name_of(new).startswith(name) or (cause.names(name) and cause.names(new))
    return new in cause.paths and host.came(new) and is_meant


def leads_to_an_alternative(made: Made, cause: Cause) -> bool:
    return made.target.startswith(paths.ALTERNATIVES) and (made.is_gone or cause.names(*_SET_ALTERNATIVES))


def moves_with_alternative(made: Made, cause: Cause, host: Host) -> bool:
    is_usual = made.path == f"/usr/bin/{name_of(made.target)}"
    is_meant = made.is_gone or is_usual or cause.names(made.path)
    return is_meant and made.moves_with(made.target, host) and cause.has(target_of(made.look(made.target, host)))


# Copies


def is_named(made: Made, cause: Cause) -> bool:
    return cause.names(made.path)


def is_beside_own(made: Made, cause: Cause) -> bool:
    return made.match["beside"] in cause.paths or cause.names(made.match["beside"])


def is_offered_by_ucf(made: Made, cause: Cause) -> bool:
    """A script may first fill in the host's own settings, as sshd's does. Nothing reads such a copy."""
    return cause.names(made.match["beside"]) and cause.names("ucf")


def is_no_program(made: Made, cause: Cause, host: Host) -> bool:
    return not paths.is_program(made.now)


def is_as_shipped(made: Made, cause: Cause, host: Host) -> bool:
    beside = made.match["beside"]
    if made.is_gone or (cause.signed is None and beside in cause.paths):
        return True
    if cause.signed and beside in cause.signed:
        return same_content(cause.signed[beside], made.now)
    return bool(made.originals)


def is_as_it_was(made: Made, cause: Cause, host: Host) -> bool:
    """And no more users may read it."""
    was = host.was(made.match["beside"])
    return made.is_gone or (same_content(made.now, was) and not paths.bits(made.now.mode) & ~paths.bits(was.mode))


def is_old_configuration(made: Made, cause: Cause, host: Host) -> bool:
    is_old_program = paths.is_program(made.now) and not made.path.startswith("/etc/")
    return is_as_it_was(made, cause, host) and not is_old_program


def is_diverted_by(made: Made, cause: Cause) -> bool:
    return made.match["beside"] in cause.paths and (made.is_gone or cause.names("dpkg-divert"))


def was_moved(made: Made, cause: Cause, host: Host) -> bool:
    beside = made.match["beside"]
    if made.is_gone:
        return beside in host.changed and same_content(made.was, host.now(beside))
    return host.places.set_aside.get(made.path) == beside and is_as_it_was(made, cause, host)


def has_diverted(made: Made, cause: Cause) -> bool:
    return made.path in cause.paths and cause.names("dpkg-divert")


def was_moved_back(made: Made, cause: Cause, host: Host) -> bool:
    return made.path in host.kept and (made.path, made.now.value) in host.gone_with_a_suffix


def follows_its_template(made: Made, cause: Cause, host: Host) -> bool:
    """It was that template before, too. So no edit is undone, and no other file of a package takes its place."""
    return any(
        same_content(made.was, host.was(path)) and same_content(made.now, host.now(path)) for path in made.originals
    )


def moves_with_own_folder(made: Made, cause: Cause, host: Host) -> bool:
    """As when an upgrade brings a new dependency, which sets itself up."""
    folder = folder_of(made.path)
    return folder in cause.paths and folder not in host.kept and made.moves_with(folder, host)


def copies_a_namesake(made: Made, cause: Cause, host: Host) -> bool:
    name = name_of(made.path).lstrip(".")
    stems = (name_of(path).lstrip(".").partition(".")[0] for path in made.originals if host.went(path) == made.is_gone)
    return made.path not in host.kept and any(map(name.startswith, stems))


def copies_a_loaders(made: Made, cause: Cause, host: Host) -> bool:
    return any(re.search(r"/(grub|shim)[^/]*\.(mo|efi|efi\.signed)\Z", path) for path in made.originals)


# Kernels


def has_the_kernel(made: Made, cause: Cause) -> bool:
    """Between its removal and its purge, dpkg lists only the folder."""
    modules = f"/lib/modules/{made.match['kernel']}"
    return cause.has(modules) or cause.has_below(modules) or cause.has(f"/boot/vmlinuz-{made.match['kernel']}")


def builds_initrd(made: Made, cause: Cause) -> bool:
    return has_the_kernel(made, cause) or cause.ships(_IN_AN_INITRD) or cause.names("update-initramfs", "dracut")


def follows_its_kernel(made: Made, cause: Cause, host: Host) -> bool:
    is_there = any(host.now(f"/boot/{name}-{made.match['kernel']}").type == FILE for name in ("vmlinuz", "vmlinux"))
    return is_there != made.is_gone


def leads_to_a_kernel(made: Made, cause: Cause, host: Host) -> bool:
    return made.target.startswith(f"{made.match[1]}-") and made.look(made.target, host).type == FILE


# The rest


def has_the_python_source(made: Made, cause: Cause) -> bool:
    return cause.has(f"{made.match[1]}/{made.match[2]}.py")


def is_unclaimed(made: Made, cause: Cause, host: Host) -> bool:
    """The agent holds bytecode that it has found false only if a package lists it."""
    return made.is_gone or made.path in host.unclaimed


def is_ghost(made: Made, cause: Cause) -> bool:
    return made.path in cause.ghosts and not paths.is_program(made.now)


def is_named_after(made: Made, cause: Cause) -> bool:
    return cause.name.startswith(made.match["stem"]) and ABSENT in (made.was.type, made.now.type)


def copies_its_own(made: Made, cause: Cause, host: Host) -> bool:
    ending = f"/{name_of(made.path)}"
    host.spend(len(cause.paths) // 16)
    own = ((cause.signed or {}).get(path) or host.now(path) for path in cause.paths if path.endswith(ending))
    return any(file.path != made.path and same_content(file, made.file) for file in own)


def is_module(made: Made, cause: Cause, host: Host) -> bool:
    return made.target == f"{made.match[1]}/mods-available/{made.match[3]}"


def is_set_up_by_signed_scripts(made: Made, cause: Cause, host: Host) -> bool:
    return (cause.signed is not None or cause.is_pending) and comes_or_goes(made, cause, host)


def moves_with_folder(made: Made, cause: Cause, host: Host) -> bool:
    return made.moves_with(f"/etc/{made.match['stem']}", host)

"""A file's capabilities in one spelling, which is getcap's."""

import re
import struct

_CAPABILITIES = [
    f"cap_{name}"
    for name in """
    chown dac_override dac_read_search fowner fsetid kill setgid setuid setpcap linux_immutable net_bind_service
    net_broadcast net_admin net_raw ipc_lock ipc_owner sys_module sys_rawio sys_chroot sys_ptrace sys_pacct sys_admin
    sys_boot sys_nice sys_resource sys_time sys_tty_config mknod lease audit_write audit_control setfcap mac_override
    mac_admin syslog wake_alarm block_suspend audit_read perfmon bpf checkpoint_restore
    """.split()  # noqa: SIM905 - in the order of their numbers
]
_ALL = (1 << len(_CAPABILITIES)) - 1
_EFFECTIVE, _PERMITTED, _INHERITABLE = 1, 2, 4  # libcap's, whose order decides that of the clauses
_XATTR_SIZES = {1: 12, 2: 20, 3: 24}  # by revision


def capabilities_text(xattr: bytes) -> str:
    """The value of `security.capability` as getcap prints it. No bytes give "", and damaged ones their hex digits."""
    if not xattr:
        return ""
    if len(xattr) < 4 or _XATTR_SIZES.get(xattr[3]) != len(xattr):
        return f"unknown:{xattr[:64].hex()}"
    flags, low_permitted, low_inheritable, high_permitted, high_inheritable = struct.unpack_from(
        "<5I", xattr + bytes(8)
    )
    permitted, inheritable = low_permitted | high_permitted << 32, low_inheritable | high_inheritable << 32
    states = [(permitted >> bit & 1) * _PERMITTED | (inheritable >> bit & 1) * _INHERITABLE for bit in range(64)]
    states = [state | (flags & _EFFECTIVE) if state else 0 for state in states]
    named, unnamed = states[: len(_CAPABILITIES)], states[len(_CAPABILITIES) :]

    usual = max(range(8), key=named.count)  # the others are told as departures from it
    clauses = [f"={_letters(usual)}"] if usual else []
    for state in sorted(set(named) - {usual}, reverse=True):
        names = ",".join(name for name, each in zip(_CAPABILITIES, named, strict=True) if each == state)
        raised, lowered = _letters(state & ~usual), _letters(usual & ~state)
        clauses.append(names + (raised and ("+" if clauses else "=") + raised) + (lowered and f"-{lowered}"))
    clauses = clauses or ["="]
    for state in sorted(set(unnamed) - {0}, reverse=True):
        numbers = ",".join(str(bit) for bit, each in enumerate(unnamed, len(named)) if each == state)
        clauses.append(f"{numbers}+{_letters(state)}")
    return " ".join(clauses)


def _letters(state: int) -> str:
    return "e" * bool(state & _EFFECTIVE) + "i" * bool(state & _INHERITABLE) + "p" * bool(state & _PERMITTED)


def respelled(text: str) -> str:
    """What getcap prints after setcap was given this text. Raises ValueError for a text that setcap refuses."""
    sets = dict.fromkeys("eip", 0)
    for clause in text.lower().split():
        names, *steps = re.split(r"([=+-])", clause)
        bits = sum({1 << _number(each) for each in names.split(",")}) if names not in ("", "all") else _ALL
        if not steps or set("".join(steps[1::2])) - set(sets):
            raise ValueError("these are no capabilities")
        for sign, letters in zip(steps[::2], steps[1::2], strict=True):
            for letter in sets:
                if letter in letters and sign != "-":
                    sets[letter] |= bits
                elif letter in letters or sign == "=":
                    sets[letter] &= ~bits
    halves = (sets[letter] >> shift & 0xFFFFFFFF for shift in (0, 32) for letter in "pi")
    return capabilities_text(struct.pack("<5I", 2 << 24 | bool(sets["e"]), *halves)) if text.strip() else ""


def _number(name: str) -> int:
    return int(name) if name.isdigit() and int(name) < 64 else _CAPABILITIES.index(name)

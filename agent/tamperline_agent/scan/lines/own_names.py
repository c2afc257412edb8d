"""The host's own names and addresses. The same edit differs in them from host to host."""

import ipaddress
import os
import re
from contextlib import suppress
from pathlib import Path

from tamperline.violations.details import MAX_NAME, MAX_OWN
from tamperline_agent.scan.packages.tree import Tree, Unusable


def of_host(root: bytes) -> tuple[set[str], set[str]]:
    """Under another root, the kernel's name and addresses may be a container's, so only that root's files count."""
    tree, names, addresses = Tree(root), set[str](), set[str]()
    if not root:
        names.add(os.uname().nodename)
        with suppress(OSError):
            addresses.update(re.findall(r"(\S+)\n +/32 host LOCAL", Path("/proc/net/fib_trie").read_text()))
            for digits in re.findall(r"(?m)^\w{32}", Path("/proc/net/if_inet6").read_text()):
                addresses.add(str(ipaddress.IPv6Address(int(digits, 16))))
    with suppress(Unusable):
        names.update(re.findall(r"(?m)^[\w.-]+", tree.text("/etc/hostname"))[:1])
        short = {each.partition(".")[0] for each in names} - {"localhost"}
        names |= short
        for line in tree.text("/etc/hosts").splitlines() if short else ():
            address, *aliases = line.partition("#")[0].split() or [""]
            if own := {each for each in aliases if each.partition(".")[0] in short}:
                names |= own
                addresses.add(address)
    return names, addresses


def found_in(text: str, words: set[str]) -> list[str]:
    own = (each for each in words if 0 < len(each) <= MAX_NAME and not each.startswith(("localhost", "127.", "::1")))
    return sorted(each for each in own if each in text)[:MAX_OWN]

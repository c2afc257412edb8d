"""Which URLs and addresses may be called. It decides, and opens no connection."""

import re
from collections.abc import Callable, Iterable, Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, ip_address, ip_network
from typing import NamedTuple
from urllib.parse import urlsplit

MAX_URL = 2048

Address = IPv4Address | IPv6Address
Resolver = Callable[[str], Iterable[str]]

_NAME = re.compile(r"([a-z0-9_-]{1,63}\.)*[a-z0-9_-]{1,63}")
_AUTHORITY = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[^\[\]:%]+)(:[0-9]*)?")
_NUMBER = re.compile(r"[0-9]+|0x[0-9a-f]*")  # a resolver reads a name that ends so as an address
_PRIVATE_SUFFIXES = (".localhost", ".local", ".internal", ".home.arpa")
# IPv4-mapped and NAT64 addresses lie outside it, as do link-local, unique local and multicast ones.
_GLOBAL_UNICAST = ip_network("2000::/3")
# What some versions of Python call global: protocol assignments, Teredo, 6to4 and its relays, documentation.
_SPECIAL = [ip_network(each) for each in ("192.0.0.0/24", "192.88.99.0/24", "2001::/23", "2002::/16", "3fff::/20")]
_PRIVATE = [ip_network(each) for each in ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10")]
_NOT_PUBLIC = "must lead to a public address"


class Forbidden(Exception):
    """The text completes "the URL ...", and never quotes any of it."""


class Target(NamedTuple):
    tls: bool
    host: str
    port: int
    path: str  # with the query


class Reach(NamedTuple):
    """What is allowed beside HTTPS to public addresses."""

    loopback: bool = False
    plain_http: bool = False
    private_networks: Sequence[IPv4Network] = ()  # only their private addresses count

    def allows(self, address: Address, *, tls: bool) -> bool:
        if _is_loopback(address):
            return self.loopback
        is_private = any(address in each for each in _PRIVATE)
        is_named = is_private and any(address in each for each in self.private_networks)
        return (tls or self.plain_http) and (is_named or _is_public(address))


def check_url(url: str, reach: Reach) -> Target:
    """Refuse all that can be seen without DNS."""
    wrong_scheme = "must begin with http:// or https://" if reach.plain_http else "must begin with https://"
    target = _parse(url, wrong_scheme)
    literal = _literal(target.host)
    if reach.loopback and (_is_loopback(literal) if literal else target.host == "localhost"):
        return target
    if not target.tls and not reach.plain_http:
        raise Forbidden(wrong_scheme)
    may_be_public = "." in target.host and not target.host.endswith(_PRIVATE_SUFFIXES)
    if not (reach.allows(literal, tls=target.tls) if literal else may_be_public or reach.private_networks):
        raise Forbidden(_NOT_PUBLIC)
    return target


def addresses(target: Target, resolve: Resolver, reach: Reach) -> list[Address]:
    """Those that may be connected to, from a single look-up. Connect to these very ones, never to the name."""
    literal = _literal(target.host)
    found = [literal] if literal else [ip_address(each) for each in dict.fromkeys(resolve(target.host))]
    allowed = [each for each in found if reach.allows(each, tls=target.tls)]
    if not allowed:
        raise Forbidden(_NOT_PUBLIC)
    return allowed


def _parse(url: str, wrong_scheme: str) -> Target:
    if len(url) > MAX_URL:
        raise Forbidden(f"has {len(url)} characters; the most is {MAX_URL}")
    if not url.isascii():  # the two standards for international names lead to different hosts
        raise Forbidden("must be ASCII; write the host in its xn-- form, and percent-encode the rest")
    if not url.isprintable() or " " in url or "\\" in url:
        raise Forbidden("must not hold a space, a backslash or a control character")
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        raise Forbidden("has no valid host and port") from None
    if parts.scheme not in ("http", "https"):
        raise Forbidden(wrong_scheme)
    if "@" in parts.netloc:
        raise Forbidden("must not hold a user name or a password")
    host = (parts.hostname or "").removesuffix(".")
    is_name = len(host) <= 253 and _NAME.fullmatch(host) and "[" not in parts.netloc
    if port == 0 or not _AUTHORITY.fullmatch(parts.netloc) or not (is_name or _literal(host)):
        raise Forbidden("has no valid host and port")
    if not _literal(host) and _NUMBER.fullmatch(host.rpartition(".")[2]):
        raise Forbidden("must spell an IPv4 address as four decimal numbers")
    tls = parts.scheme == "https"
    return Target(tls, host, port or (443 if tls else 80), (parts.path or "/") + (parts.query and f"?{parts.query}"))


def _literal(host: str) -> Address | None:
    try:
        return ip_address(host)
    except ValueError:
        return None


def _is_public(address: Address) -> bool:
    if isinstance(address, IPv6Address) and (address not in _GLOBAL_UNICAST or address.scope_id):
        return False
    return address.is_global and not address.is_multicast and not any(address in each for each in _SPECIAL)


def _is_loopback(address: Address) -> bool:
    return address.is_loopback if isinstance(address, IPv4Address) else address == IPv6Address("::1")

"""The guard's decisions alone: names are resolved from a list, and no socket is made."""

import socket
from ipaddress import ip_network

import pytest

from tamperline.outbound import guard

PUBLIC = ["93.184.215.14", "2606:2800:21f:cb07:6820:80da:af6b:8b2c"]
LOOPBACK = ["127.0.0.1", "127.8.9.10", "::1"]
NOT_PUBLIC = [
    *("0.0.0.0", "10.0.0.1", "172.31.0.1", "192.168.0.1", "100.64.0.1", "169.254.0.1", "192.0.0.9", "192.0.2.1"),
    *("192.88.99.1", "198.18.0.1", "224.0.0.1", "233.1.1.1", "240.0.0.1", "255.255.255.255"),
    *("::", "fe80::1", "fec0::1", "fd00::1", "ff0e::1", "2001:db8::1", "3fff::1"),
    # IPv4 inside IPv6: mapped, compatible, NAT64, 6to4, Teredo
    *("::ffff:127.0.0.1", "::ffff:10.0.0.1", "::ffff:93.184.215.14", "::10.0.0.1", "64:ff9b::a00:1", "64:ff9b:1::1"),
    *("2002:a00:1::", "2001:0:a00:1::1"),
]


@pytest.fixture(autouse=True)
def _no_sockets(monkeypatch):
    for name in ("socket", "getaddrinfo"):
        monkeypatch.setattr(socket, name, lambda *_, **__: pytest.fail("the guard used the network"))


def allowed(url, resolved=(), **allowing):
    reach = guard.Reach(**allowing)
    try:
        target = guard.check_url(url, reach)
        return [str(each) for each in guard.addresses(target, lambda _: resolved, reach)]
    except guard.Forbidden:
        return []


@pytest.mark.parametrize("loopback", [False, True])
def test_only_public_addresses_pass_and_the_local_stack_adds_only_loopback(loopback):
    for address in PUBLIC + LOOPBACK + NOT_PUBLIC:
        host, as_loopback = f"[{address}]" if ":" in address else address, loopback and address in LOOPBACK
        expected = [address] if address in PUBLIC or as_loopback else []
        assert allowed("https://hooks.example/a", [address], loopback=loopback) == expected, address
        assert allowed(f"https://{host}/a", loopback=loopback) == expected, address
        assert allowed(f"http://{host}/a", loopback=loopback) == ([address] if as_loopback else []), address
        assert allowed("http://localhost/a", [address], loopback=loopback) == ([address] if as_loopback else [])
    assert not allowed("http://hooks.example/a", PUBLIC + LOOPBACK, loopback=loopback)


@pytest.mark.parametrize(
    ("networks", "private"),
    [
        ([], []),
        (["10.0.0.0/24"], ["10.0.0.1"]),
        (["0.0.0.0/0"], ["10.0.0.1", "172.31.0.1", "192.168.0.1", "100.64.0.1"]),
    ],
)
def test_a_mirror_may_have_plain_http_and_the_private_addresses_that_were_named(networks, private):
    reach = {"plain_http": True, "private_networks": [ip_network(each) for each in networks]}
    for address in PUBLIC + LOOPBACK + NOT_PUBLIC:
        expected = [address] if address in PUBLIC + private else []
        assert allowed("http://mirror.example/a", [address], **reach) == expected, address
        assert allowed(f"http://{f'[{address}]' if ':' in address else address}/a", **reach) == expected, address
    assert allowed("http://mirror.internal", ["10.0.0.1"], **reach) == private[:1]


def test_a_name_is_resolved_once_and_only_its_public_addresses_are_kept():
    asked = []
    target = guard.check_url("HTTPS://Hooks.xn--bcher-kva.example.:8443?a=b#c", guard.Reach())
    assert target == (True, "hooks.xn--bcher-kva.example", 8443, "/?a=b")
    found = guard.addresses(target, lambda host: asked.append(host) or NOT_PUBLIC + PUBLIC, guard.Reach())
    assert ([str(each) for each in found], asked) == (PUBLIC, [target.host])


@pytest.mark.parametrize(
    ("cause", "urls"),
    [
        ("https://", ["", "hooks.example/a", "ftp://hooks.example", "http://hooks.example", "file:///a"]),
        (
            "public",
            ["https://localhost", "https://LOCALHOST.", "https://a.localhost", "https://db", "https://a.internal"],
        ),
        ("public", ["https://10.0.0.1", "https://127.0.0.1.", "https://[::1]:8443"]),
        ("four decimal", [f"https://{each}" for each in ("2130706433", "0x7f.1", "127.1", "0177.0.0.1", "1.0X7F")]),
        ("user name", ["https://a:b@hooks.example", "https://hooks.example@10.0.0.1", "https://@hooks.example"]),
        ("xn--", ["https://bücher.example", "https://\uff11\uff12\uff17.0.0.1", "https://hooks.example/\u202e"]),
        ("control", [f"https://hooks.example/{each}a" for each in ("\r\n", "\t", "\0", "\x7f", " ", "\\")]),
        ("host and port", ["https://", "https:///a", "https://a..example", "https://a%2eexample", "https://[::1"]),
        ("host and port", [f"https://hooks.example:{each}" for each in ("0", "65536", "x", "1:2")]),
        ("host and port", ["https://[fe80::1%25eth0]", "https://[v1.example]", f"https://{'a' * 64}.example"]),
        ("the most is 2048", ["https://hooks.example/" + "a" * 2027]),
    ],
)
def test_what_can_be_seen_without_dns_is_refused_by_its_cause_and_never_quoted(cause, urls):
    for url in urls:
        with pytest.raises(guard.Forbidden, match=cause) as refusal:
            guard.check_url(url, guard.Reach())
        assert "example" not in str(refusal.value)

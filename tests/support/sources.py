"""Keys that cost nothing to make, and requests that add a source."""

import base64
from functools import cache

from pysequoia import SignatureMode, Tsk, sign


@cache
def secret_key(name):
    return Tsk.generate(f"{name} <{name}@mirror.example>")


def public_key(name="archive"):
    return bytes(secret_key(name).extract_certificate())


@cache
def revoked_key(name="archive"):
    secret = secret_key(name)
    return public_key(name) + bytes(secret.extract_certificate().revoke(secret.certifier()))


def clear_signed(text, name="archive"):
    return sign(secret_key(name).signer(), text, mode=SignatureMode.CLEAR)


def terms(url, *keys, **more):
    """For apt, unless `more` has another type."""
    apt = {} if "type" in more else {"type": "apt", "suite": "stable", "components": ["main"]}
    return {"url": url, "keys": [base64.b64encode(each).decode() for each in keys or [public_key()]]} | apt | more


def unreachable(**more):
    """One whose check fails before any connection is made, since its only key is revoked."""
    return terms("http://127.0.0.1:1/debian", revoked_key(), **more)

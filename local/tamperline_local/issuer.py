"""The local stack's OIDC issuer: a key in the data folder, and the tokens that it signs."""

import hashlib
import time
from pathlib import Path
from typing import Any, Self

import jwt
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from jwt.algorithms import ECAlgorithm

from tamperline_local.folder import Folder
from tamperline_terminal.errors import CommandError

# A name rather than an address: identity ids derive from it, and must not change with a port.
ISSUER = "https://issuer.tamperline.localhost"
AUDIENCE = "tamperline"
ADMIN_SUBJECT = "admin"
TOKEN_SECONDS = 12 * 3600
_KEY_FILE = "issuer.pem"


def new_key() -> str:
    key = ec.generate_private_key(ec.SECP256R1())
    encoding, format_ = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    return key.private_bytes(encoding, format_, serialization.NoEncryption()).decode()


class Issuer:
    def __init__(self, pem: str) -> None:
        key = serialization.load_pem_private_key(pem.encode(), None)
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise CommandError(f"{_KEY_FILE} does not hold an elliptic-curve key")
        self._key = key
        self._jwk = ECAlgorithm.to_jwk(key.public_key(), as_dict=True)
        self._key_id = hashlib.sha256(self._jwk["x"].encode()).hexdigest()[:16]

    @classmethod
    def create(cls, folder: Folder) -> Self:
        return cls(folder.secret(_KEY_FILE, new_key))

    @classmethod
    def open(cls, data_dir: Path) -> Self:
        folder = Folder(data_dir)
        try:
            return cls((folder.secrets / _KEY_FILE).read_text())
        except (FileNotFoundError, NotADirectoryError):
            raise CommandError(
                f"{folder.path} holds no stack; run `tamperline up` first, or pass its --data-dir"
            ) from None

    def jwks(self) -> dict[str, Any]:
        return {"keys": [{**self._jwk, "kid": self._key_id, "alg": "ES256", "use": "sig"}]}

    def token(
        self,
        subject: str,
        *,
        audience: str = AUDIENCE,
        acr: str | None = None,
        scope: str | None = None,
        seconds: int = TOKEN_SECONDS,
        name: str | None = None,
        email: str | None = None,
        email_verified: bool = True,
    ) -> str:
        now = int(time.time())
        claims = {"iss": ISSUER, "sub": subject, "aud": audience, "iat": now, "exp": now + seconds}
        optional = {"acr": acr, "scope": scope, "name": name, "email": email}
        claims |= {claim: value for claim, value in optional.items() if value}
        if email:
            claims["email_verified"] = email_verified
        return jwt.encode(claims, self._key, "ES256", headers={"kid": self._key_id})

"""An issuer that we did not write: npm's oidc-provider, on loopback."""

import base64
import hashlib
import json
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from jwt.algorithms import RSAAlgorithm

from tamperline_cli.account.callback import CALLBACK_URLS
from tests.support.system import new_id

VERSION = "8.8.1"  # the 9 series does not support Node 20
SHA512 = "qVChpayTwojUREJxLkFofUSK8kiSRIdzPrVSsoGibqRHl/YO60ege94OZS8vh7zaK+zxcG/Gu8UMaYB5ulohCQ=="
DEPENDENCIES_AS_OF = "2025-06-01"  # pins them without a lock file
RESOURCE = "https://api.tamperline.test"
DEVICE_GRANT = "urn:ietf:params:oauth:grant-type:device_code"


def library():
    """Fetched once into the user's cache. No script of any package runs."""
    if not (shutil.which("node") and shutil.which("npm")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("oidc-provider needs node and npm")
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "tamperline")
    folder = cache / f"oidc-provider-{VERSION}"
    if not folder.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            _npm(scratch, "pack", f"oidc-provider@{VERSION}")
            (archive,) = Path(scratch).glob("*.tgz")
            assert base64.b64encode(hashlib.sha512(archive.read_bytes()).digest()).decode() == SHA512
            options = ["--ignore-scripts", "--no-package-lock", "--no-audit", f"--before={DEPENDENCIES_AS_OF}"]
            _npm(scratch, "install", "--prefix", "installed", *options, archive)
            with suppress(OSError):  # another worker was first
                Path(scratch, "installed").rename(folder)
    return folder / "node_modules/oidc-provider/lib/index.js"


def _npm(folder, *arguments):
    ran = subprocess.run(["npm", *arguments], cwd=folder, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr


def new_key():
    return RSAAlgorithm.to_jwk(rsa.generate_private_key(65537, 2048), as_dict=True) | {"kid": new_id(), "alg": "RS256"}


def claims(token):
    return jwt.decode(token, options={"verify_signature": False})


class Provider:
    def __init__(self, process):
        self._process, self.first_key = process, new_key()

    def attach(self, system, url, *, device_flow=False, device_grant=True, **settings):
        """Make this the issuer of `system`, which is served at `url`. Tokens of the local issuer stop working."""
        client = {
            "client_id": new_id(),
            "token_endpoint_auth_method": "none",
            "redirect_uris": [f"{url}/console", *CALLBACK_URLS],
            "grant_types": ["authorization_code", "refresh_token", *[DEVICE_GRANT] * (device_flow and device_grant)],
        }
        self._configuration = {
            "client": client,
            "resource": RESOURCE,
            "consoleUrl": f"{url}/console",
            "deviceFlow": device_flow,
        }
        self.publish(self.first_key)
        usual = {"oidc_audience": RESOURCE, "oidc_resource": RESOURCE, "oidc_scope": "openid offline_access"}
        found_by_discovery = {"oidc_jwks_url": "", "oidc_discovery_url": ""}
        system.configure(
            oidc_issuer=self.url, oidc_client_id=client["client_id"], **found_by_discovery, **(usual | settings)
        )

    def publish(self, *keys):
        """It signs with the first."""
        self._signing_key = keys[0]
        keys = [{name: value for name, value in key.items() if name != "key_ops"} for key in keys]
        self._process.stdin.write(json.dumps(self._configuration | {"keys": keys}) + "\n")
        self._process.stdin.flush()
        self.url = self._process.stdout.readline().strip()
        assert self.url, "oidc-provider has ended"

    def expired(self, token):
        """The same token, as if its time had passed."""
        past = claims(token)["iat"] - 3600
        return self.altered(token, iat=past - 1, exp=past)

    def altered(self, token, **changes):
        key = jwt.PyJWK(self._signing_key).key
        return jwt.encode(claims(token) | changes, key, headers=jwt.get_unverified_header(token))


@contextmanager
def running():
    command = ["node", Path(__file__).with_suffix(".mjs"), library()]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        yield Provider(process)  # closing its input ends it

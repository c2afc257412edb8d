"""Inside moto's process: keeping the buckets and the signing key across restarts, and one correction to its S3."""

import base64
import hashlib
import json
from datetime import datetime
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives import serialization
from moto.core.models import DEFAULT_ACCOUNT_ID
from moto.kms.models import kms_backends
from moto.s3.models import FakeKey, S3Backend, s3_backends

from tamperline_client.files import write_private
from tamperline_local.cloud import AUDIT_BUCKET, DESTINATION_BUCKET, PROGRESS_BUCKET, REGION, SIGNING_KEY


def restore_key(pem: str) -> None:
    kms: Any = kms_backends[DEFAULT_ACCOUNT_ID][REGION]
    key = kms.create_key(None, "SIGN_VERIFY", "ECC_NIST_P256", "checkpoints", None)
    key.private_key.private_key = serialization.load_pem_private_key(pem.encode(), None)
    kms.create_alias(key.id, SIGNING_KEY)


class Buckets:
    """One JSON file for each key, with all its versions and delete markers."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._s3: Any = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
        folder.mkdir(mode=0o700, exist_ok=True)
        self._s3.create_bucket(PROGRESS_BUCKET, REGION)
        self._s3.create_bucket(DESTINATION_BUCKET, REGION)
        self._s3.create_bucket(AUDIT_BUCKET, REGION)
        self._s3.put_bucket_versioning(AUDIT_BUCKET, "Enabled")
        self._s3.put_object_lock_configuration(AUDIT_BUCKET, True, "COMPLIANCE", days=3650, years=0)
        for path in folder.glob("*.json"):
            self._load(**json.loads(path.read_text()))

    def save(self, bucket: str, key: str) -> None:
        """After a write to `key`, or to any number of keys if that is empty."""
        if bucket not in (AUDIT_BUCKET, DESTINATION_BUCKET, PROGRESS_BUCKET):
            return
        keys = self._s3.get_bucket(bucket).keys
        for name in [key] if key else list(keys):
            versions = [
                {
                    "stored_at": version.last_modified.isoformat(),
                    "body": base64.b64encode(version.value).decode() if isinstance(version, FakeKey) else None,
                }
                for version in keys.getlist(name, [])
            ]
            path = self._folder / f"{hashlib.sha256(f'{bucket}/{name}'.encode()).hexdigest()}.json"
            write_private(path, json.dumps({"bucket": bucket, "key": name, "versions": versions}))

    def _load(self, bucket: str, key: str, versions: list[dict[str, str]]) -> None:
        stored = self._s3.get_bucket(bucket)
        for version in versions:
            if version["body"] is None:
                self._s3.delete_object(bucket, key)
            else:
                lock = (
                    {"lock_mode": "COMPLIANCE", "lock_until": stored.default_retention()}
                    if bucket == AUDIT_BUCKET
                    else {}
                )
                self._s3.put_object(bucket, key, base64.b64decode(version["body"]), **lock)
            stored.keys.getlist(key)[-1].last_modified = datetime.fromisoformat(version["stored_at"])


def correct_version_listing() -> None:
    """Given a KeyMarker that is not itself a key, moto drops the first version after it, which would hide a checkpoint.

    It also copies every object in the bucket for each call. This lists as S3's reference describes.
    """

    def list_object_versions(
        self: Any,
        bucket_name: str,
        delimiter: str | None = None,
        key_marker: str | None = None,
        max_keys: int | None = 1000,
        prefix: str = "",
        version_id_marker: str | None = None,
    ) -> tuple[list[Any], list[str], list[Any], str | None, str | None]:
        keys, marker = self.get_bucket(bucket_name).keys, key_marker or ""
        found: dict[tuple[str, str | None], Any] = {}
        for name in sorted(name for name in keys if name.startswith(prefix) and name >= marker):
            folder, is_folder, _ = name[len(prefix) :].partition(delimiter) if delimiter else ("", "", "")
            versions = keys.getlist(name)[::-1]
            for version in versions:
                version.is_latest = version is versions[0]
            if is_folder:
                found |= {(prefix + folder + is_folder, None): None} if prefix + folder + is_folder != marker else {}
                continue
            if name == marker:
                ids = [version.version_id for version in versions]
                versions = versions[ids.index(version_id_marker) + 1 :] if version_id_marker in ids else []
            found |= {(name, version.version_id): version for version in versions}
        page = list(found.items())[:max_keys]
        next_key, next_version = page[-1][0] if page and len(page) < len(found) else (None, None)
        return (
            [version for _, version in page if isinstance(version, FakeKey)],
            [name for (name, _), version in page if version is None],
            [version for _, version in page if version is not None and not isinstance(version, FakeKey)],
            next_key,
            next_version,
        )

    S3Backend.list_object_versions = list_object_versions  # type: ignore[method-assign]

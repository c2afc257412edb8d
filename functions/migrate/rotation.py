"""Rotating the functions' database passwords and the cursor key, when Secrets Manager asks."""

import json
import secrets
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from tamperline import aws
from tamperline.db.roles import Login


def rotate(event: Mapping[str, Any], set_password: Callable[[Login], None]) -> None:
    """Each step may be repeated.

    The password changes in the last step, together with the secret, rather than two invocations before it: open
    connections are not affected, and new ones are refused only for that moment.
    """
    manager, secret_id, version = aws.client("secretsmanager"), event["SecretId"], event["ClientRequestToken"]
    stages = manager.describe_secret(SecretId=secret_id)["VersionIdsToStages"]
    if "AWSCURRENT" in stages.get(version, ()):
        return
    current = manager.get_secret_value(SecretId=secret_id, VersionStage="AWSCURRENT")
    login = _login(current["SecretString"])
    if event["Step"] == "createSecret":
        fresh = secrets.token_hex(32)
        value = json.dumps({"username": login.username, "password": fresh}) if login else fresh
        with suppress(manager.exceptions.ResourceExistsException):
            manager.put_secret_value(
                SecretId=secret_id, ClientRequestToken=version, SecretString=value, VersionStages=["AWSPENDING"]
            )
    elif event["Step"] == "finishSecret":
        pending = _login(manager.get_secret_value(SecretId=secret_id, VersionId=version)["SecretString"])
        if login and pending:
            set_password(Login(login.username, pending.password))  # never another role than the secret's own
        manager.update_secret_version_stage(
            SecretId=secret_id,
            VersionStage="AWSCURRENT",
            MoveToVersionId=version,
            RemoveFromVersionId=current["VersionId"],
        )


def _login(secret: str) -> Login | None:
    return Login.parse(secret) if secret.startswith("{") else None

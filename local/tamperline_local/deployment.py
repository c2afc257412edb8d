"""CloudFormation's part: the secrets that the template asks for, each function's variables, and the install event."""

import hashlib
import json
import uuid
from collections.abc import Mapping
from typing import Any

from psycopg.conninfo import conninfo_to_dict, make_conninfo

from tamperline_local import cloud, issuer, postgres
from tamperline_local.folder import Folder
from tamperline_local.sign_in import CLIENT_ID, SignIn
from tamperline_local.template import Function, Template
from tamperline_terminal.errors import CommandError

OWNER_SECRET = "DatabaseOwner"  # noqa: S105 - a secret's name
SPICEDB_SECRET = "SpiceDbToken"  # noqa: S105

_LOGIN = ("user", "password")


class Deployment:
    """`settings` are the user's `TAMPERLINE_*` variables. They replace the template's defaults, never the wiring."""

    def __init__(
        self,
        template: Template,
        folder: Folder,
        database_url: str,
        sign_in: SignIn,
        settings: Mapping[str, str],
        echo_url: str = "",
    ) -> None:
        self.template = template
        with postgres.connect_to_named_server(database_url) as db:
            owner = {"username": db.info.user, "password": db.info.password}
            database = db.info.dbname
            address = {"host": db.info.host, "port": db.info.port, "dbname": database}
        options = {name: value for name, value in conninfo_to_dict(database_url).items() if name not in _LOGIN}
        self.secrets = {OWNER_SECRET: json.dumps(owner)} | {
            name: _generate(folder, name, resource["Properties"]["GenerateSecretString"], database)
            for name, resource in template.resources("AWS::SecretsManager::Secret").items()
            if name != OWNER_SECRET
        }
        self.secrets[SPICEDB_SECRET] = settings.get("TAMPERLINE_SPICEDB_TOKEN") or folder.secret(SPICEDB_SECRET)
        self._settings = {"TAMPERLINE_NODE_KEY_ENV": "local", **_parameter_settings(template, settings)}
        self._wiring = {
            "TAMPERLINE_DATABASE_DSN": make_conninfo("", **(options | address)),  # type: ignore[arg-type]
            "TAMPERLINE_SPICEDB_TOKEN_SECRET": SPICEDB_SECRET,
            "TAMPERLINE_AUDIT_BUCKET": cloud.AUDIT_BUCKET,
            "TAMPERLINE_PROGRESS_BUCKET": cloud.PROGRESS_BUCKET,
            "TAMPERLINE_DESTINATION_BUCKET": cloud.DESTINATION_BUCKET,
            "TAMPERLINE_ALLOW_LOOPBACK_DESTINATIONS": "true",
            "TAMPERLINE_ALLOW_LOOPBACK_SOURCES": "true",
            "TAMPERLINE_ECHO_URL": echo_url,
            "TAMPERLINE_SIGNING_KEY": cloud.SIGNING_KEY,
            "TAMPERLINE_OIDC_ISSUER": issuer.ISSUER,
            "TAMPERLINE_OIDC_AUDIENCE": issuer.AUDIENCE,
            "TAMPERLINE_OIDC_JWKS_URL": sign_in.jwks_url,
            "TAMPERLINE_OIDC_DISCOVERY_URL": sign_in.discovery_url,
            "TAMPERLINE_OIDC_CLIENT_ID": CLIENT_ID,
            "TAMPERLINE_OIDC_AUDIENCE_CLAIM": "aud",
            "TAMPERLINE_OIDC_SUBJECT_CLAIM": "sub",
            "TAMPERLINE_OIDC_ACR_CLAIM": "acr",
        }

    def variables(self, function: Function) -> dict[str, str]:
        return self.template.environment(function, self._settings | self._wiring)

    def install_event(self, response_url: str) -> dict[str, Any]:
        role_secrets = self.template.document["Resources"]["Schema"]["Properties"]["RoleSecrets"]
        return {
            "RequestType": "Create",
            "ResponseURL": response_url,
            "StackId": "local",
            "RequestId": str(uuid.uuid4()),
            "LogicalResourceId": "Schema",
            "ResourceProperties": {
                "Issuer": issuer.ISSUER,
                "FirstAdmin": issuer.ADMIN_SUBJECT,
                "RequestsPerSecond": self.template.resolve({"Ref": "RequestsPerSecond"}),
                "RoleSecrets": {role: self.template.resolve(secret) for role, secret in role_secrets.items()},
            },
        }


def _parameter_settings(template: Template, settings: Mapping[str, str]) -> dict[str, str]:
    """Those settings that stand for a parameter, held to its rules."""
    chosen = {}
    for function in template.functions.values():
        for name, source in function.variables.items():
            if (value := settings.get(name, "").strip()) and (parameter := template.parameter_of(source)):
                if error := template.parameter_error(parameter, value):
                    raise CommandError(f"{name} {error}")
                chosen[name] = value
    return chosen


def _generate(folder: Folder, name: str, generator: Mapping[str, Any], database: str) -> str:
    value = folder.secret(name)
    if "SecretStringTemplate" not in generator:
        return value
    # Roles belong to the whole server, which other stacks may share, so ours are named after our database.
    stem = database if len(database.encode()) <= 40 else hashlib.sha256(database.encode()).hexdigest()[:40]
    role = json.loads(generator["SecretStringTemplate"])["username"].removeprefix("tamperline")
    return json.dumps({"username": stem + role, "password": value})

"""The calls that moto cannot take: publishing to our workers, CloudFormation's answer, and secrets.

Secrets are here because moto answers anyone who can reach its port. These routes sit behind a path that only the
workers are told.
"""

import hmac
import queue
import secrets
from collections.abc import Callable, Mapping
from typing import Any

from flask import Blueprint, abort, request
from flask.typing import ResponseReturnValue

from tamperline_local.topics import MAX_MESSAGE_BYTES, Published


def endpoints(control_url: str) -> dict[str, str]:
    """The variables that lead boto3 here."""
    return {
        "AWS_ENDPOINT_URL_SNS": f"{control_url}/sns",
        "AWS_ENDPOINT_URL_SECRETS_MANAGER": f"{control_url}/secretsmanager",
    }


class Control:
    def __init__(self, secret_values: Mapping[str, str], publish: Callable[[Published], None]) -> None:
        self._path_secret = secrets.token_urlsafe(24)
        self._secret_values = secret_values
        self._publish = publish
        self.path = f"/control/{self._path_secret}"
        self.resource_answers: queue.Queue[dict[str, Any]] = queue.Queue()
        self.blueprint = Blueprint("control", __name__, url_prefix="/control/<word>")
        self.blueprint.url_value_preprocessor(self._guard)
        self.blueprint.post("/secretsmanager", strict_slashes=False)(self._get_secret_value)
        self.blueprint.post("/sns", strict_slashes=False)(self._take_message)
        self.blueprint.put("/cloudformation")(self._take_answer)

    def _guard(self, _endpoint: str | None, values: dict[str, Any] | None) -> None:
        if not hmac.compare_digest((values or {}).pop("word", "").encode(), self._path_secret.encode()):
            abort(404)

    def _get_secret_value(self) -> ResponseReturnValue:
        asked = request.get_json(force=True)
        if asked["SecretId"] not in self._secret_values or asked.get("VersionStage", "AWSCURRENT") != "AWSCURRENT":
            return {"__type": "ResourceNotFoundException", "Message": "no such secret"}, 400
        return {"Name": asked["SecretId"], "SecretString": self._secret_values[asked["SecretId"]]}

    def _take_message(self) -> ResponseReturnValue:
        form = request.form
        if len(form["Message"].encode()) > MAX_MESSAGE_BYTES:
            error = "<Code>InvalidParameter</Code><Message>Invalid parameter: Message too long</Message>"
            return f"<ErrorResponse><Error>{error}</Error></ErrorResponse>", 400
        entries = (key.removesuffix(".Name") for key in form if key.endswith(".Name"))
        attributes = {form[f"{entry}.Name"]: form[f"{entry}.Value.StringValue"] for entry in entries}
        self._publish(Published(form["TopicArn"], form["Message"], attributes))
        return "<PublishResponse><PublishResult><MessageId>local</MessageId></PublishResult></PublishResponse>"

    def _take_answer(self) -> ResponseReturnValue:
        self.resource_answers.put(request.get_json(force=True))
        return ""

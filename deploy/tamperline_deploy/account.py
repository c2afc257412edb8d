"""The AWS account and region that a deployment goes to."""

import os
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError, EndpointConnectionError, NoCredentialsError

from tamperline_deploy.check_result import CheckResult

AWS_ERRORS = (BotoCoreError, ClientError)
_CONFIG = Config(connect_timeout=10, read_timeout=30, retries={"mode": "standard"})
_CHOOSE_A_REGION = 'Pass ARGS="--region eu-west-1", or set AWS_DEFAULT_REGION.'
_SIGN_IN = 'Sign in with `aws sso login` or `aws configure`. To use a profile, pass ARGS="--profile NAME".'


@dataclass(frozen=True)
class Account:
    session: Any
    profile: str | None
    region: str
    caller: str  # an ARN
    _clients: dict[str, Any] = field(default_factory=dict)

    @property
    def id(self) -> str:
        return self.caller.split(":")[4]

    @property
    def flags(self) -> list[str]:
        """The options that point sam and the AWS command at this account and region."""
        return ["--region", self.region, *(["--profile", self.profile] if self.profile else [])]

    def client(self, service: str) -> Any:
        if service not in self._clients:
            self._clients[service] = self.session.client(service, region_name=self.region, config=_CONFIG)
        return self._clients[service]

    def paginate(self, service: str, operation: str, key: str, **arguments: Any) -> Iterator[Any]:
        for page in self.client(service).get_paginator(operation).paginate(**arguments):
            yield from page.get(key, ())

    def command(self, words: str, *values: str) -> str:
        """An AWS command for the user to run."""
        return shlex.join(["aws", *words.split(), *values, *self.flags])


def connect(profile: str | None, region: str | None) -> Account | list[CheckResult]:
    results = []
    try:
        session = boto3.Session(profile_name=profile)
        # The AWS command prefers AWS_REGION, and sam ignores it. So where the two differ, neither is a safe guess.
        regions = [region] if region else sorted({session.region_name or "", os.environ.get("AWS_REGION", "")} - {""})
        if len(regions) != 1:
            problem = f"Two regions are set, {' and '.join(regions)}." if regions else "No region is set."
            results.append(CheckResult(problem, [_CHOOSE_A_REGION]))
        if session.get_credentials() is None:
            raise NoCredentialsError
        if not results:
            caller = session.client("sts", region_name=regions[0], config=_CONFIG).get_caller_identity()["Arn"]
            return Account(session, profile, regions[0], caller)
    except (EndpointConnectionError, ValueError) as error:
        results.append(
            CheckResult(f"AWS cannot be reached: {error}", ["Check the region's spelling, and your network."])
        )
    except ClientError as error:
        advice = [_SIGN_IN, "A region that is not enabled for the account refuses them too."]
        results.append(CheckResult(f"AWS refuses the credentials: {error}", advice))
    except BotoCoreError as error:
        results.append(CheckResult(f"There are no usable credentials: {error}", [_SIGN_IN]))
    return results

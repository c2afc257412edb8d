"""A bucket in which a function keeps small JSON objects between invocations."""

import json
import random
import time
from collections.abc import Callable
from typing import Any

from botocore.exceptions import ClientError

from tamperline import aws
from tamperline.errors import Outage

Document = dict[str, Any]
_ATTEMPTS = 8
_LOST_THE_RACE = ("PreconditionFailed", "ConditionalRequestConflict")


class StateBucket:
    def __init__(self, name: str, **patience: Any) -> None:
        """`patience` is for `aws.client`."""
        self._name, self._patience = name, patience

    @property
    def _s3(self) -> Any:
        return aws.client("s3", **self._patience)

    def get(self, key: str) -> Document:
        """Empty if there is none."""
        return self._get_with_etag(key)[0]

    def update(self, key: str, change: Callable[[Document], Document]) -> Document:
        """Returns what it replaced. `change` is called again if another invocation came between."""
        for attempt in range(_ATTEMPTS):
            before, etag = self._get_with_etag(key)
            if (after := change(before)) == before:
                return before
            condition = {"IfMatch": etag} if etag else {"IfNoneMatch": "*"}
            try:
                self._s3.put_object(Bucket=self._name, Key=key, Body=json.dumps(after).encode(), **condition)
            except ClientError as error:
                if error.response["Error"]["Code"] not in _LOST_THE_RACE:
                    raise
                time.sleep(random.uniform(0, 0.05 * attempt))  # noqa: S311
            else:
                return before
        raise Outage("other invocations kept changing an object of a state bucket")

    def names(self, prefix: str) -> list[str]:
        pages = self._s3.get_paginator("list_objects_v2").paginate(Bucket=self._name, Prefix=prefix)
        return [each["Key"].removeprefix(prefix) for page in pages for each in page.get("Contents", ())]

    def _get_with_etag(self, key: str) -> tuple[Document, str | None]:
        try:
            found = self._s3.get_object(Bucket=self._name, Key=key)
        except ClientError as error:
            if error.response["Error"]["Code"] != "NoSuchKey":
                raise
            return {}, None
        with found["Body"] as body:
            return dict(json.loads(body.read())), found["ETag"]

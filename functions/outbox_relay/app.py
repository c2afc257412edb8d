"""Woken through its queue, whose messages it does not read, and by the schedule with `{"sweep": true}`."""

import os
from collections.abc import Mapping
from dataclasses import asdict
from datetime import timedelta
from functools import cached_property
from typing import Any

from aws_lambda_powertools.metrics import MetricUnit
from aws_lambda_powertools.utilities.typing import LambdaContext
from pydantic import Field

from tamperline import telemetry
from tamperline.chain.pepper import PepperSettings, load_pepper
from tamperline.db.connection import Database, DatabaseSettings
from tamperline.outbox import maintenance, relay
from tamperline.outbox.bus import Bus, BusSettings
from tamperline.outbox.commits import CommitSettings, announce
from tamperline.packages.hosts.reader import Cache
from tamperline.telemetry import measure

from . import judging, resolving, vouching


class Settings(DatabaseSettings, PepperSettings, BusSettings, CommitSettings):
    outbox_retention_days: int = Field(default=7, ge=1, le=3650)


class Relay:
    def __init__(self, environ: Mapping[str, str]) -> None:
        self._environ = environ
        self._documents = Cache()

    @cached_property
    def settings(self) -> Settings:
        return Settings.load(self._environ)

    @cached_property
    def database(self) -> Database:
        return Database(self.settings)

    @cached_property
    def bus(self) -> Bus:
        return Bus(self.settings)

    def __call__(self, event: Mapping[str, Any], context: LambdaContext) -> dict[str, Any]:
        def seconds_left() -> float:
            return context.get_remaining_time_in_millis() / 1000

        with telemetry.job("outbox_relay", context), self.database.session() as db:
            if event.get("sweep"):
                # First, because the figures matter most when the drain would use up all the time.
                backlog = maintenance.backlog(db)
                measure("OutboxPending", backlog.pending)
                measure("OutboxOldestPendingAge", backlog.oldest_pending_seconds, MetricUnit.Seconds)
                measure("OutboxParked", backlog.parked)
            pepper = load_pepper(self.settings.pepper_secret)
            judge = judging.Judge(self.database, pepper, self._documents, seconds_left)

            def during_backlog() -> None:
                resolving.mark_due(db, seconds_left)
                judge.take_turn_now_and_then()

            tally = relay.drain(db, self.bus, pepper, seconds_left, during_backlog)
            measure("EventsPublished", tally.published)
            measure("EventsDeferred", tally.deferred)
            if event.get("sweep"):
                maintenance.purge(db, timedelta(days=self.settings.outbox_retention_days), seconds_left)
                vouching.take_turn(self.database, pepper, seconds_left)
            resolving.resolve_due(self.database, pepper, seconds_left)
            judge.take_turn()
            announce(self.settings, self.database.commits)
        return asdict(tally)


build = Relay
handler = build(os.environ)

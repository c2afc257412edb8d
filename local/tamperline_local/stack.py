"""Starting the local stack's parts in order, and stopping them in reverse."""

import json
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from flask import Flask

from tamperline_local import cloud, postgres, spicedb
from tamperline_local.chat import Chat
from tamperline_local.control import Control, endpoints
from tamperline_local.deployment import Deployment
from tamperline_local.folder import Folder
from tamperline_local.gateway import Gateway
from tamperline_local.issuer import ADMIN_SUBJECT, Issuer
from tamperline_local.polling import polling
from tamperline_local.runtime import InvocationFailed, Pool
from tamperline_local.serving import listen, serving, url_of
from tamperline_local.sign_in import SignIn
from tamperline_local.template import Template, logical_id, scheduled_event
from tamperline_local.topics import Topics
from tamperline_terminal.errors import CommandError

BUS, WATCH_QUEUE = "Bus", "tamperline-watch"
_ADMIN_TOKEN_SECONDS = 30 * 86400


@dataclass(frozen=True, repr=False)
class Stack:
    folder: Folder
    url: str
    admin_token: str
    database_url: str
    alerts_queue_url: str
    chat: Chat
    console_link: str
    issuer: Issuer
    cloud: cloud.Cloud
    pools: Mapping[str, Pool]
    postgres: postgres.Server | None  # None where the user named a server


@contextmanager
def running(
    data_dir: Path,
    port: int,
    settings: Mapping[str, str],
    *,
    watch: bool = False,
    echo: bool = False,
    with_spicedb: bool = False,
    durable: bool = True,
    bus_url: str | None = None,
) -> Iterator[Stack]:
    """Yield a ready stack. With `watch` it has a second queue, so that printing events takes none from the user's.

    With `echo` the notify function sends every message to the stack's own chat as well.
    `bus_url` is where the functions look for EventBridge, if something is to stand between them and moto.
    """
    folder, template = Folder(data_dir), Template()
    with ExitStack() as parts:
        parts.enter_context(folder.locked())
        api_listener, internal_listener = parts.enter_context(listen(port)), parts.enter_context(listen())
        aws = parts.enter_context(cloud.running(folder))
        server, database_url = None, settings.get("TAMPERLINE_DATABASE_URL")
        if not database_url:
            log = folder.logs / "postgres.log"
            password = folder.secret("postgres")
            server = parts.enter_context(postgres.running(folder.postgres, password, log, durable=durable))
            database_url = postgres.ensure_database(server.url, "tamperline")

        if with_spicedb:
            settings = {**settings, **parts.enter_context(spicedb.running(folder.logs / "spicedb.log")).settings}

        issuer = Issuer.create(folder)
        sign_in = SignIn(issuer, url_of(internal_listener), f"{url_of(api_listener)}/console")
        chat = Chat(url_of(internal_listener), folder.logs / "chat.log")
        deployment = Deployment(template, folder, database_url, sign_in, settings, chat.url if echo else "")
        pools: dict[str, Pool] = {}
        topics = Topics(template, lambda name, event: pools[name].invoke_later(event))
        control = Control(deployment.secrets, topics.publish)
        control_url = (
            parts.enter_context(serving(internal_app(control, sign_in, chat), internal_listener)) + control.path
        )

        environment = cloud.isolated_environment(aws.url) | endpoints(control_url)
        if bus_url:
            environment["AWS_ENDPOINT_URL_EVENTBRIDGE"] = bus_url
        for name, function in template.functions.items():
            log = folder.logs / f"{function.package}.log"
            pools[name] = Pool(function, environment | deployment.variables(function), log)
            parts.callback(pools[name].close)
            pools[name].warm()
        _install(pools["MigrateFunction"], deployment, control, control_url)

        create_bus(aws, template, BUS)
        for _, queue in template.queue_subscriptions():
            _create_queue(aws, template, queue)
        parts.enter_context(topics.delivering(aws, folder.path / "s3" / "receipts.journal"))
        for pool in pools.values():
            for source in pool.function.sources:
                parts.enter_context(polling(aws, source, pool.invoke))
        alerts_queue_url = aws.subscribe(BUS, "tamperline-alerts")
        if watch:
            aws.subscribe(BUS, WATCH_QUEUE)
        gateway = Gateway(template, lambda name, event: pools[name].invoke(event))
        url = parts.enter_context(serving(gateway, api_listener, threads=32))
        parts.enter_context(_schedules(pools, url))

        admin_token = issuer.token(ADMIN_SUBJECT, seconds=_ADMIN_TOKEN_SECONDS)
        folder.write_stack_file(
            {
                "url": url,
                "admin_token": admin_token,
                "database_url": database_url,
                "aws_endpoint_url": aws.url,
                "alerts_queue_url": alerts_queue_url,
                "jwks_url": sign_in.jwks_url,
                "console_link": sign_in.link,
                "audit_bucket": cloud.AUDIT_BUCKET,
            }
        )
        parts.callback(folder.stack_file.unlink, missing_ok=True)
        yield Stack(
            folder,
            url,
            admin_token,
            database_url,
            alerts_queue_url,
            chat,
            sign_in.link,
            issuer,
            aws,
            pools,
            server,
        )


def internal_app(*parts: Control | SignIn | Chat) -> Flask:
    """What the functions call. It is served apart, since all of the gateway's threads may be waiting on them."""
    app = Flask(__name__, static_folder=None)
    for part in parts:
        app.register_blueprint(part.blueprint)
    return app


def _install(pool: Pool, deployment: Deployment, control: Control, control_url: str) -> None:
    try:
        pool.invoke(deployment.install_event(f"{control_url}/cloudformation"))
    except InvocationFailed as error:
        raise CommandError(f"could not set up the database: {error}") from None
    pool.close()
    answer = control.resource_answers.get_nowait()
    if answer["Status"] != "SUCCESS":
        raise CommandError(f"could not set up the database: {answer['Reason']}")


def create_bus(aws: cloud.Cloud, template: Template, name: str) -> None:
    """With the template's rules that lead to queues, and those queues."""
    aws.create_bus(name)
    for rule, pattern, queue in template.queue_rules():
        _create_queue(aws, template, queue)
        aws.create_rule(name, rule, pattern, queue)


def _create_queue(aws: cloud.Cloud, template: Template, name: str) -> None:
    """With its dead-letter queue, if it has one."""
    properties = template.resources("AWS::SQS::Queue")[name]["Properties"]
    attributes = {
        key: str(properties[key]) for key in ("VisibilityTimeout", "MessageRetentionPeriod") if key in properties
    }
    if redrive := properties.get("RedrivePolicy"):
        dead_letters = logical_id(redrive["deadLetterTargetArn"])
        _create_queue(aws, template, dead_letters)
        attributes["RedrivePolicy"] = json.dumps(redrive | {"deadLetterTargetArn": cloud.queue_arn(dead_letters)})
    aws.create_queue(name, attributes)


@contextmanager
def _schedules(pools: Mapping[str, Pool], api_url: str) -> Iterator[None]:
    """Fire each of the template's schedules now, and then at its rate."""
    stop = threading.Event()
    jobs = [(pool, seconds, event) for pool in pools.values() for seconds, event in pool.function.schedules]

    def tick() -> None:
        due = [0.0] * len(jobs)
        while not stop.is_set():
            for index, (pool, seconds, event) in enumerate(jobs):
                if time.monotonic() >= due[index]:
                    due[index] = time.monotonic() + seconds
                    pool.invoke_later(scheduled_event(event, api_url))
            stop.wait(1)

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        stop.set()
        ticker.join()

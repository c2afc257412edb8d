"""What all tests and benchmarks of one run share: PostgreSQL, moto, the issuer and an installed template database."""

import importlib
import json
import os
import shutil
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

from psycopg.conninfo import conninfo_to_dict, make_conninfo

from tamperline.db.connection import connect
from tamperline_local import cloud, postgres, topics
from tamperline_local.control import Control, endpoints
from tamperline_local.deployment import Deployment
from tamperline_local.folder import Folder
from tamperline_local.issuer import Issuer
from tamperline_local.serving import listen, serving, url_of
from tamperline_local.sign_in import SignIn
from tamperline_local.stack import internal_app
from tamperline_local.template import Template
from tamperline_local.worker import Context
from tests.support import moto_here, no_socket, own_server, pgbouncer


def _memory_folder():
    """Cloning and truncating make many files, which is quicker in memory. None if there is no room."""
    folder = Path("/dev/shm")
    return folder if os.access(folder, os.W_OK) and shutil.disk_usage(folder).free > 4 << 30 else None


class Rig:
    def __init__(self, parts, pepper, durable, aws_in_process):
        scratch = tempfile.TemporaryDirectory(prefix="tamperline-rig-", dir=None if durable else _memory_folder())
        self.folder = Folder(Path(parts.enter_context(scratch)))
        parts.enter_context(self.folder.locked())
        self.template = Template()
        self.cloud = parts.enter_context((moto_here if aws_in_process else cloud).running(self.folder))
        self.server_url = os.environ.get("TAMPERLINE_DATABASE_URL")
        if not self.server_url:
            server = postgres.running(
                self.folder.postgres, self.folder.secret("postgres"), self.folder.logs / "postgres.log", durable=durable
            )
            self.server_url = parts.enter_context(server).url
        self.via = {}  # how the functions reach the server, if not directly
        if os.environ.get("TEST_THROUGH_PGBOUNCER"):
            self.via = {"host": "127.0.0.1", "port": parts.enter_context(pgbouncer.running(self.server_url))}
        template_url = parts.enter_context(postgres.scratch_database(self.server_url))
        self.template_database = conninfo_to_dict(template_url)["dbname"]

        back = parts.enter_context(listen())
        self.issuer = Issuer.create(self.folder)
        self.sign_in = SignIn(self.issuer, url_of(back), "http://tamperline.test/console")
        self.deployment = Deployment(self.template, self.folder, template_url, self.sign_in, {})
        self.secrets = self.deployment.secrets
        self.secrets["Pepper"] = pepper or self.secrets["Pepper"]
        self.wakes, self.published = [], defaultdict(list)  # the latter by topic
        self.control = Control(self.secrets, self._publish)
        internal = internal_app(self.control, self.sign_in)
        self.control_url = parts.enter_context(serving(internal, back)) + self.control.path
        if aws_in_process:
            parts.enter_context(no_socket.for_boto3(self.control_url, internal))
            topic_url = endpoints(self.control_url)["AWS_ENDPOINT_URL_SNS"]
            parts.enter_context(no_socket.for_publishing(topic_url, lambda each: self.control._publish(each)))

        # From here on, boto3 in this process has dummy credentials and loopback endpoints, and nothing else.
        self.environment = cloud.isolated_environment(self.cloud.url) | endpoints(self.control_url)
        foreign = ("AWS_", "TAMPERLINE_", "POWERTOOLS_")
        kept = {k: v for k, v in os.environ.items() if not k.startswith(foreign) and not k.lower().endswith("_proxy")}
        parts.enter_context(mock.patch.dict(os.environ, kept | self.environment, clear=True))

        self.install_as(own_server.hand_to_plain_owner(template_url) if self.via else template_url)

    def install_as(self, database_url):
        """A first installation, by the role that this names."""
        with connect(database_url) as db:
            secret = f"Owner of {db.info.dbname}"
            self.secrets[secret] = json.dumps({"username": db.info.user, "password": db.info.password})
            address = {"host": db.info.host, "port": db.info.port, "dbname": db.info.dbname}
        variables = self.deployment.variables(self.template.functions["MigrateFunction"])
        variables["TAMPERLINE_DATABASE_DSN"] = make_conninfo(variables["TAMPERLINE_DATABASE_DSN"], **address)
        answer = self.install(variables | {"TAMPERLINE_DATABASE_SECRET": secret})
        assert answer["Status"] == "SUCCESS", answer

    def _publish(self, published):
        self.published[published.topic].append(published.message)
        self.wakes += topics.functions_for(self.template, published._replace(topic="CommitTopic"))

    def install(self, variables, **changes):
        """Run the migrate function, and return what it told CloudFormation."""
        event = self.deployment.install_event(f"{self.control_url}/cloudformation") | changes
        importlib.import_module("migrate.app").build(variables)(event, Context(time.time() + 900))
        return self.control.resource_answers.get_nowait()


@contextmanager
def running(*, pepper=None, durable=False, aws_in_process=False):
    """`aws_in_process` is cheaper, but would count moto's work as ours in a benchmark."""
    with ExitStack() as parts:
        yield Rig(parts, pepper, durable, aws_in_process)

"""moto's Secrets Manager, with its versions and stages, in the place of the local stack's plain one."""

from contextlib import ExitStack
from unittest import mock

from tamperline import aws
from tamperline.db.roles import Login, set_password
from tests.support.system import new_id


class Manager:
    def __init__(self, system):
        self.system, self.client = system, system.rig.cloud.client("secretsmanager")
        self._undo = ExitStack()

    def __enter__(self):
        for name, value in self.system.rig.secrets.items():
            self.client.create_secret(Name=name, SecretString=value)
            self._undo.callback(self.client.delete_secret, SecretId=name, ForceDeleteWithoutRecovery=True)
            if name.endswith("Login"):  # roles are shared by all tests
                self._undo.callback(set_password, self.system.db, Login.parse(value))
        self._undo.callback(forget_secrets)
        self._undo.enter_context(
            mock.patch.dict("os.environ", AWS_ENDPOINT_URL_SECRETS_MANAGER=self.system.rig.cloud.url)
        )
        forget_secrets()
        return self

    def __exit__(self, *_):
        self._undo.close()

    def rotate(self, secret_id, invoke, between_steps=lambda: None):
        """As Secrets Manager drives it, but with each step sent twice."""
        event = {"SecretId": secret_id, "ClientRequestToken": new_id()}
        for step in ("createSecret", "setSecret", "testSecret", "finishSecret"):
            for _ in range(2):
                assert invoke("MigrateFunction", event | {"Step": step}) is None
                between_steps()


def forget_secrets():
    for cached in (aws.client, aws._secrets, aws._stage):
        cached.cache_clear()

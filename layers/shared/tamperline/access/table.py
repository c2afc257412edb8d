"""The built-in authorizer, which answers from the grants table."""

from collections.abc import Mapping, Sequence

from tamperline.access.model import PERMISSIONS, Grant, Permission
from tamperline.db.connection import Database

_RELATIONS_HELD = """
    WITH RECURSIVE acting_as (subject) AS (
        SELECT %(subject)s::text COLLATE "C"
        UNION
        SELECT object || '#member' FROM plexsphere.access_grant JOIN acting_as USING (subject)
        WHERE object LIKE 'group:%%'
    )
    SELECT object, relation FROM plexsphere.access_grant JOIN acting_as USING (subject)
    WHERE object = ANY(%(objects)s)
"""


class TableAuthorizer:
    name = "built-in"

    def __init__(self, database: Database) -> None:
        self._database = database

    def check(self, subject: str, permissions: Sequence[Permission]) -> list[bool | None]:
        objects = [permission.object for permission in permissions]
        held = set(self._database.connection().execute(_RELATIONS_HELD, {"subject": subject, "objects": objects}))
        return [
            any((object_, relation) in held for relation in PERMISSIONS[object_.partition(":")[0]][name])
            for name, object_ in permissions
        ]

    def lacks_schema(self) -> bool:
        return False

    def install_schema(self) -> None:
        """The migrations are its schema."""

    def apply(self, changes: Mapping[Grant, bool]) -> None:
        """It reads the very table that the changes were made in."""

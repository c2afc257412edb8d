"""The built-in authorizer, which answers from the grants table."""

from collections.abc import Sequence

from tamperline.access.model import PERMISSIONS, Permission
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
    def __init__(self, database: Database) -> None:
        self._database = database

    def check(self, subject: str, permissions: Sequence[Permission]) -> list[bool | None]:
        objects = [permission.object for permission in permissions]
        held = set(self._database.connection().execute(_RELATIONS_HELD, {"subject": subject, "objects": objects}))
        return [
            any((object_, relation) in held for relation in PERMISSIONS[object_.partition(":")[0]][name])
            for name, object_ in permissions
        ]

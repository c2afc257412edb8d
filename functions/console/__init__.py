"""The web console's files, and where to sign in. It has no secret and no database."""

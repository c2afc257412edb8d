"""Which lines of a text file have changed, without its secrets (docs/reference/lines.md)."""

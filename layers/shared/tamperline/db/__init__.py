"""Connections, migrations and the functions' database roles."""

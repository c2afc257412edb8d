"""Calling addresses that users have named: destinations and package sources."""

"""Domains, which are the tenants."""

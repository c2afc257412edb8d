"""Domains, nodes and node keys."""

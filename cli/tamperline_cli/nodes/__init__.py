"""Nodes, their keys, and enrolment tokens."""

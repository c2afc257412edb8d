"""Checking the tables that decide who may do what."""

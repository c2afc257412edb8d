"""Listing violations, and deciding on them."""

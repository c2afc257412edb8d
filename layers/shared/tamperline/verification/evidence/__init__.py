"""Checking the rows that entries vouch for, and what is derived from them."""

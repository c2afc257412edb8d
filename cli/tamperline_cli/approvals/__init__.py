"""Approving known-good digests."""

"""Comparing a chain with what checkpoints, receipts and the archive claim: that entry N had hash H."""

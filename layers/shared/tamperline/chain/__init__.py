"""The audit chains: their format, and writing to them."""

"""The repositories that a Domain trusts, and fetching packages from them."""

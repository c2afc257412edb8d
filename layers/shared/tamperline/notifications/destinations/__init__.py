"""Where a chain's messages go, which addresses are allowed, and how each destination is doing."""

"""What `make generate` runs. It needs a checkout, and is no part of the wheel."""

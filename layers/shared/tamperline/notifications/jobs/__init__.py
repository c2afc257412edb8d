"""The notify function's work, and when it is done."""

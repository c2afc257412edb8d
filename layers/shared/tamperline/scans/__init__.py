"""The records of scans, and what follows from them."""

"""What each destination is owed: what is open, less what it has been told."""

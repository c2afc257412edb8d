"""What an agent reports, and how it is kept."""

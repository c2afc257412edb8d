"""Takes the reports of nodes."""

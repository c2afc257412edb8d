"""What a scan watches, and what it says of itself. Pure, and shared with the agent and the command."""

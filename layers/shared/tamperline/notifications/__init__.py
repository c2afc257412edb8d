"""What to tell whom, and the senders."""

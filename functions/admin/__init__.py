"""The fleet, grants, the outbox, and whatever matches no other route."""

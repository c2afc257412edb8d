"""Publishes the outbox to the bus."""

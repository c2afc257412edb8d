"""What the audit function does unasked, from its queue and on its schedule."""

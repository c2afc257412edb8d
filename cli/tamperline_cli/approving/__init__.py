"""What `approvals add` does: gather the digests, and send them in as many approvals as it takes."""

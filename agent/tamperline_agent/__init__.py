"""What runs on a watched host, usually as root."""

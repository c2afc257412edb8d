"""`tamperline scan`: a small agent for hosts without plexd."""

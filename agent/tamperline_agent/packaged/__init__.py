"""`tamperline-agent`: the agent as its .deb and .rpm run it (docs/reference/agent-package.md)."""

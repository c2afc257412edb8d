"""What the agent and the command both need to be programs: arguments, files, output and exit codes."""

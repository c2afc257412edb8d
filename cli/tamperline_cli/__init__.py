"""The `tamperline` command. Never deployed."""

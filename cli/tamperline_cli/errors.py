"""What the command tells its user when it cannot go on."""


class Problem(Exception):
    """The message is one line that names the cause and, where there is one, the way out."""

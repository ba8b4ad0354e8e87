"""The one error that users are meant to see."""


class UsageError(Exception):
    """A call, a file or the machine is wrong. The message says where and why; the exit status is 2."""

"""Errors that are the input's or the machine's fault, as opposed to bugs."""


class SidestepError(Exception):
    """A message for the user that names the place, the cause and, where known, the fix."""


class InputError(SidestepError):
    """A file, a config or an argument cannot be used."""


class SetupError(SidestepError):
    """The machine lacks something: a privilege, a kernel feature, a program or a package."""

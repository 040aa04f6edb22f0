"""Errors that the commands print as one message, with no traceback."""


class InputError(ValueError):
    """A file or option that cannot be used. The message names the cause and the fix."""


class SamplingError(RuntimeError):
    """The sampler left the region where the posterior can be computed."""

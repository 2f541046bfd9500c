"""The one error that this package raises on purpose."""


class InfraError(RuntimeError):
    """A workspace, cluster or server cannot be used as asked. The message gives the cause and the fix."""

"""The one error that this package raises on purpose."""


class DataError(ValueError):
    """Data, or a setting about it, cannot be used. The message gives the cause and the mend."""

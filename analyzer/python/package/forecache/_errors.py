"""What the package raises and warns of."""


class Error(Exception):
    """A trace cannot be read, or lacks what was asked of it."""


class SettingError(Error, ValueError):
    """A policy, a size or an option cannot be used as it was given."""


class PolicyError(Error):
    """A policy broke a rule of the simulation."""


class TraceWarning(UserWarning):
    """What a reader of the results should know, such as that a disk was saturated."""

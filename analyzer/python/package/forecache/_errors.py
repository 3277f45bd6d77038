"""The package's exceptions and warnings."""


class Error(Exception):
    """A trace cannot be read, or lacks the information that is needed."""


class SettingError(Error, ValueError):
    """A policy, a size or an option is invalid."""


class PolicyError(Error):
    """A policy broke a rule of the simulation."""


class TraceWarning(UserWarning):
    """Something that affects how to interpret the results, such as a saturated disk."""

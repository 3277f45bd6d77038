"""Replays I/O traces through built-in or custom cache and prefetch policies on simulated disks.

Each function takes the options of the `analyzer` command of the same name as keywords, such as
`block_size="8KiB"`, `skip_bad=True` or `from_="msr"`, and returns a polars data frame.
"""

from ._errors import Error, PolicyError, SettingError, TraceWarning
from ._frames import compare, events, mrc, predict, stats
from ._native import VERSION, Request
from ._policies import Evictor, Policy, Prefetcher

__version__ = VERSION
__all__ = [
    "Error",
    "Evictor",
    "Policy",
    "PolicyError",
    "Prefetcher",
    "Request",
    "SettingError",
    "TraceWarning",
    "compare",
    "events",
    "mrc",
    "predict",
    "stats",
]

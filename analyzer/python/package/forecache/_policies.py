"""The base classes for policies that are written in Python.

A block is an integer, and `block + 1` is the next one of the same file or volume.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TypeAlias

from ._errors import SettingError
from ._native import Request


class Evictor(ABC):
    """A replacement policy: it chooses which block to evict when the cache is full.

    An evictor tracks a block from `admit` until it returns the block from `victim` or `forget` is
    called. If a victim is dirty or has I/O in flight, the cache sets it aside and asks for another.
    """

    def __init__(self, capacity: int) -> None:
        """Called once for each run, with the cache size in blocks."""
        self.capacity = capacity

    @abstractmethod
    def admit(self, block: int) -> None:
        """Called when a block enters the cache after a miss."""

    @abstractmethod
    def hit(self, block: int) -> None:
        """Called when a tracked block is referenced."""

    @abstractmethod
    def victim(self) -> int | None:
        """Removes and returns the block to evict. Called only while some block is tracked."""

    @abstractmethod
    def forget(self, block: int) -> None:
        """Called when a block is invalidated, for example by a truncation."""

    def admit_prefetched(self, block: int) -> None:
        """Called when a prefetched block enters the cache."""
        self.admit(block)

    def first_use(self, block: int) -> None:
        """Called on the first reference to a prefetched block."""
        self.hit(block)


class Prefetcher(ABC):
    """Chooses blocks to read before they are requested."""

    def __init__(self, capacity: int) -> None:
        """Called once for each run, with the cache size in blocks."""
        self.capacity = capacity

    @abstractmethod
    def requested(self, request: Request) -> Iterable[int] | None:
        """Returns or yields the blocks to fetch, the most urgent first.

        Blocks that are already cached, are outside their file, or are in a file that has not been
        accessed yet are skipped. Adjacent blocks are merged into one disk operation.
        """

    def metadata_bytes(self) -> int:
        """Returns the memory that its tables would take, for `charge_metadata`."""
        return 0


Part: TypeAlias = str | type[Evictor] | type[Prefetcher]
Policy: TypeAlias = Part | tuple[str | type[Evictor], str | type[Prefetcher]]
"""A SPEC such as "arc+readahead", a class, or a pair of an evictor and a prefetcher."""

NativePart: TypeAlias = str | tuple[str, bool, type]


def _native_part(part: Part) -> NativePart:
    if isinstance(part, str):
        return part
    if isinstance(part, type) and issubclass(part, Evictor | Prefetcher):
        return part.__name__, issubclass(part, Evictor), part
    raise TypeError(f"{part!r} is neither a SPEC nor a subclass of Evictor or Prefetcher")


def describe(policies: Iterable[Policy]) -> list[tuple[str, list[NativePart]]]:
    """Returns each policy's name and parts. Names identify results, so they must be unique."""
    named: dict[str, list[NativePart]] = {}
    for policy in policies:
        parts = list(map(_native_part, policy if isinstance(policy, tuple) else [policy]))
        name = "+".join(part if isinstance(part, str) else part[0] for part in parts)
        known = named.setdefault(name, parts)
        if known != parts and not all(isinstance(part, str) for part in known + parts):
            raise SettingError(f"two policies are named {name}; give each class its own __name__")
    return list(named.items())

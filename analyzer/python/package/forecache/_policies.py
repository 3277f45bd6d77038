"""The classes from which policies in Python derive.

A block is an integer, and `block + 1` is the next one of the same file or volume.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TypeAlias

from ._errors import SettingError
from ._native import Request


class Evictor(ABC):
    """Chooses which block leaves a full cache.

    It holds a block from its admission until it returns it from `victim` or is told to `forget`
    it. A victim may be dirty or in flight; the cache then keeps it aside, and asks for another.
    """

    def __init__(self, capacity: int) -> None:
        """Is called for each run with the cache's size in blocks."""
        self.capacity = capacity

    @abstractmethod
    def admit(self, block: int) -> None:
        """Takes in a block that a request has missed."""

    @abstractmethod
    def hit(self, block: int) -> None:
        """Notes a reference to a block that it holds."""

    @abstractmethod
    def victim(self) -> int | None:
        """Gives up a block. It is asked only while it holds some."""

    @abstractmethod
    def forget(self, block: int) -> None:
        """Lets go of a block whose data is gone, as after a truncation."""

    def admit_prefetched(self, block: int) -> None:
        """Takes in a block that a prefetcher has fetched."""
        self.admit(block)

    def first_use(self, block: int) -> None:
        """Notes the first reference to a prefetched block."""
        self.hit(block)


class Prefetcher(ABC):
    """Chooses blocks to fetch before they are asked for."""

    def __init__(self, capacity: int) -> None:
        """Is called for each run with the cache's size in blocks."""
        self.capacity = capacity

    @abstractmethod
    def requested(self, request: Request) -> Iterable[int] | None:
        """Returns or yields the blocks to fetch, the most urgent first.

        Those that are cached, lie outside their file, or in a file that no request has touched
        yet are left out. Neighbours become one disk operation.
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
    """Names each policy. Results go by name, so two policies may not share one."""
    named: dict[str, list[NativePart]] = {}
    for policy in policies:
        parts = list(map(_native_part, policy if isinstance(policy, tuple) else [policy]))
        name = "+".join(part if isinstance(part, str) else part[0] for part in parts)
        known = named.setdefault(name, parts)
        if known != parts and not all(isinstance(part, str) for part in known + parts):
            raise SettingError(f"two policies are named {name}; give each class its own __name__")
    return list(named.items())

"""The peers' side of `cargo xtask bench`."""

import os
import sys
import time
from collections import OrderedDict


def simulate(trace: str, policies: list[str], sizes: list[int]) -> None:
    """Prints for each size, and within it each policy, the misses and the replay's own seconds."""
    import libcachesim as peer

    classes = {
        "lru": peer.LRU,
        "fifo": peer.FIFO,
        "clock": peer.Clock,
        "arc": peer.ARC,
        "s3fifo": peer.S3FIFO,
        "sieve": peer.Sieve,
    }
    references = os.path.getsize(trace) // 24
    settings = peer.ReaderInitParam(ignore_obj_size=True)
    for size in sizes:
        for policy in policies:
            reader = peer.TraceReader(trace, peer.TraceType.ORACLE_GENERAL_TRACE, settings)
            # Two slots or more for each block, which leaves room for ghosts.
            cache = classes[policy](size, hashpower=size.bit_length())
            began = time.perf_counter()
            miss_ratio, _ = cache.process_trace(reader)
            print(round(miss_ratio * references), time.perf_counter() - began)


def plugin(trace: str, size: int) -> None:
    """Prints the misses and the replay's seconds for LRU in Python under the peer's PluginCache."""
    import libcachesim as peer

    Blocks = OrderedDict[int, None]

    def admit(blocks: Blocks, request: peer.Request) -> None:
        blocks[request.obj_id] = None

    cache = peer.PluginCache(
        cache_size=size,
        cache_init_hook=lambda _: OrderedDict(),
        cache_hit_hook=lambda blocks, request: blocks.move_to_end(request.obj_id),
        cache_miss_hook=admit,
        cache_eviction_hook=lambda blocks, _: blocks.popitem(last=False)[0],
        cache_remove_hook=lambda blocks, block: blocks.pop(block),
        cache_free_hook=lambda blocks: None,
        hashpower=size.bit_length(),
    )
    settings = peer.ReaderInitParam(ignore_obj_size=True)
    reader = peer.TraceReader(trace, peer.TraceType.ORACLE_GENERAL_TRACE, settings)
    began = time.perf_counter()
    miss_ratio, _ = cache.process_trace(reader)
    print(round(miss_ratio * (os.path.getsize(trace) // 24)), time.perf_counter() - began)


def own(trace: str, size: int) -> None:
    """Prints the same for our package, whose time includes reading the trace."""
    import forecache

    class Lru(forecache.Evictor):
        def __init__(self, capacity: int) -> None:
            self.blocks: OrderedDict[int, None] = OrderedDict()

        def admit(self, block: int) -> None:
            self.blocks[block] = None

        def hit(self, block: int) -> None:
            self.blocks.move_to_end(block)

        def victim(self) -> int:
            return self.blocks.popitem(last=False)[0]

        def forget(self, block: int) -> None:
            del self.blocks[block]

    began = time.perf_counter()
    runs = forecache.compare(trace, [Lru], [f"{size}blocks"], "none")
    print(runs["misses"].item(), time.perf_counter() - began)


def load(text: str) -> None:
    """Prints the seconds that polars takes to load a CSV file on one thread, after its own start."""
    os.environ["POLARS_MAX_THREADS"] = "1"
    import polars

    began = time.perf_counter()
    polars.read_csv(text, has_header=False)
    print(time.perf_counter() - began)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["simulate", trace, policies, sizes]:
            simulate(trace, policies.split(","), [int(size) for size in sizes.split(",")])
        case ["plugin", trace, size]:
            plugin(trace, int(size))
        case ["own", trace, size]:
            own(trace, int(size))
        case ["load", text]:
            load(text)
        case _:
            sys.exit(
                "usage: peer.py simulate TRACE POLICY,... N,... | plugin|own TRACE N | load FILE"
            )

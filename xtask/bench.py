"""The Python side of `cargo xtask bench`: runs libCacheSim, polars and the forecache package."""

import os
import sys
import time
from collections import OrderedDict


def simulate(trace: str, policies: list[str], sizes: list[int]) -> None:
    """Prints the misses and the replay time in seconds for each size and, within it, policy."""
    import libcachesim

    classes = {
        "lru": libcachesim.LRU,
        "fifo": libcachesim.FIFO,
        "clock": libcachesim.Clock,
        "arc": libcachesim.ARC,
        "s3fifo": libcachesim.S3FIFO,
        "sieve": libcachesim.Sieve,
    }
    references = os.path.getsize(trace) // 24
    settings = libcachesim.ReaderInitParam(ignore_obj_size=True)
    for size in sizes:
        for policy in policies:
            reader = libcachesim.TraceReader(
                trace, libcachesim.TraceType.ORACLE_GENERAL_TRACE, settings
            )
            # At least two hash slots per block, which leaves room for ghost entries.
            cache = classes[policy](size, hashpower=size.bit_length())
            start = time.perf_counter()
            miss_ratio, _ = cache.process_trace(reader)
            print(round(miss_ratio * references), time.perf_counter() - start)


def plugin(trace: str, size: int) -> None:
    """Prints the misses and the replay time of a Python LRU in libCacheSim's PluginCache."""
    import libcachesim

    Blocks = OrderedDict[int, None]

    def admit(blocks: Blocks, request: libcachesim.Request) -> None:
        blocks[request.obj_id] = None

    cache = libcachesim.PluginCache(
        cache_size=size,
        cache_init_hook=lambda _: OrderedDict(),
        cache_hit_hook=lambda blocks, request: blocks.move_to_end(request.obj_id),
        cache_miss_hook=admit,
        cache_eviction_hook=lambda blocks, _: blocks.popitem(last=False)[0],
        cache_remove_hook=lambda blocks, block: blocks.pop(block),
        cache_free_hook=lambda blocks: None,
        hashpower=size.bit_length(),
    )
    settings = libcachesim.ReaderInitParam(ignore_obj_size=True)
    reader = libcachesim.TraceReader(trace, libcachesim.TraceType.ORACLE_GENERAL_TRACE, settings)
    start = time.perf_counter()
    miss_ratio, _ = cache.process_trace(reader)
    print(round(miss_ratio * (os.path.getsize(trace) // 24)), time.perf_counter() - start)


def forecache_plugin(trace: str, size: int) -> None:
    """Prints the same for the forecache package, whose time includes reading the trace."""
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

    start = time.perf_counter()
    runs = forecache.compare(trace, [Lru], [f"{size}blocks"], "none")
    print(runs["misses"].item(), time.perf_counter() - start)


def load(text: str) -> None:
    """Prints the seconds that polars takes to load a CSV file on one thread, excluding start-up."""
    os.environ["POLARS_MAX_THREADS"] = "1"
    import polars

    start = time.perf_counter()
    polars.read_csv(text, has_header=False)
    print(time.perf_counter() - start)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["simulate", trace, policies, sizes]:
            simulate(trace, policies.split(","), [int(size) for size in sizes.split(",")])
        case ["plugin", trace, size]:
            plugin(trace, int(size))
        case ["forecache", trace, size]:
            forecache_plugin(trace, int(size))
        case ["load", text]:
            load(text)
        case _:
            sys.exit(
                "usage: bench.py simulate TRACE POLICY,... N,..."
                " | plugin|forecache TRACE N | load FILE"
            )

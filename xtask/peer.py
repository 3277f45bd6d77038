"""The peers' side of `cargo xtask bench`."""

import os
import sys
import time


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
        case ["load", text]:
            load(text)
        case _:
            sys.exit("usage: peer.py simulate TRACE POLICY,... BLOCKS,... | load FILE")

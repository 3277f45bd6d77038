import sys
from collections.abc import Iterator

import forecache


class Stride(forecache.Prefetcher):
    """Prefetches the next few reads of a file after it sees the same stride twice in a row."""

    depth = 8

    def __init__(self, capacity: int) -> None:
        # For each file, the first block of the last read and the stride that led to it.
        self.last: dict[int, tuple[int, int]] = {}

    def requested(self, request: forecache.Request) -> Iterator[int]:
        if request.write:
            return
        previous, earlier_step = self.last.get(request.file, (request.first, 0))
        step = request.first - previous
        self.last[request.file] = request.first, step
        if step != 0 and step == earlier_step:
            for ahead in range(1, self.depth + 1):
                yield from range(request.first + step * ahead, request.last + step * ahead + 1)


runs = forecache.compare(sys.argv[1], ["lru", "sarc", "amp", Stride], ["5%", "20%", "50%"])
print(runs.select("policy", "cache_bytes", "elapsed_s").write_csv(), end="")
runs.plot.line(x="cache_bytes", y="elapsed_s", color="policy").save("stride.html")

"""A program written against the package of release 036c4bb. It must never be edited.

It uses every public name, every parameter name, every option and every column.
"""

from collections import deque
from pathlib import Path

import forecache
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::forecache.TraceWarning")

FROZEN = Path(__file__).parents[2] / "tests/frozen"
TRACE = FROZEN / "grep-1.0.trace.zst"

READING = {
    "from_": "native",
    "skip_bad": True,
    "start": "0s",
    "end": "1h",
    "volume": "*",
    "process": "*",
    "path": "*",
    "op": ["open", "size", "read", "write", "fault"],
}
COMPARE_COLUMNS = """trace policy knowledge cache_bytes block_bytes disk replay layer layout disks
    hints assumption references hits late_hits misses hit_ratio read_hit_ratio metadata_bytes
    prefetched prefetch_used prefetch_wasted prefetch_resident prefetch_accuracy prefetch_coverage
    disk_reads disk_writes disk_read_bytes disk_write_bytes utilization saturated io_overhead
    byte_overhead stall_s compute_s driver_s elapsed_s io_wait_s drain_s mean_response_ms
    p99_response_ms mean_read_response_ms p99_read_response_ms mean_write_response_ms
    p99_write_response_ms state"""
STATS_COLUMNS = {
    "trace": """layer requests read_share read_bytes write_bytes mean_request_bytes duration_s
        requests_per_s mean_gap_ms mean_run_bytes references footprint_bytes reuse_share
        largest_working_set_bytes busiest_tenth_share successor_next_share
        successor_within_128_share read_latency_p50_ms read_latency_p99_ms write_latency_p50_ms
        write_latency_p99_ms""",
    "pattern": "pattern read write all",
    "process": "name pid reads read_bytes writes write_bytes latency_s",
    "file": "name pid reads read_bytes writes write_bytes latency_s",
}


def assert_has(frame, columns):
    assert len(frame) > 0
    assert set(columns.split()) <= set(frame.columns)


class Queue(forecache.Evictor):
    def __init__(self, capacity):
        super().__init__(capacity)
        assert self.capacity == capacity
        self.blocks = deque()

    def admit(self, block):
        self.blocks.append(block)

    def hit(self, block):
        pass

    def victim(self):
        return self.blocks.popleft()

    def forget(self, block):
        self.blocks.remove(block)

    def admit_prefetched(self, block):
        super().admit_prefetched(block)

    def first_use(self, block):
        super().first_use(block)


class Ahead(forecache.Prefetcher):
    def requested(self, request):
        assert isinstance(request, forecache.Request) and self.capacity > 0
        assert request.last - request.first + 1 == request.blocks
        assert request.misses + request.late_hits <= request.blocks
        assert min(request.file, request.index, request.pid, request.time_s) >= 0
        return None if request.write else [request.last + 1]

    def metadata_bytes(self):
        return super().metadata_bytes() + 64


def test_policies_in_python_equal_the_built_in_ones():
    policies: list[forecache.Policy] = [(Queue, Ahead), "fifo+obl", Queue, ("fifo", Ahead)]
    frame = forecache.compare(trace=TRACE, policies=policies, cache_sizes="10%", disk="ssd")
    assert_has(frame, COMPARE_COLUMNS)
    assert frame["policy"].to_list() == ["Queue+Ahead", "fifo+obl", "Queue", "fifo+Ahead"]
    assert frame["elapsed_s"][0] == frame["elapsed_s"][1] == frame["elapsed_s"][3]
    assert frame["metadata_bytes"][0] == 64


@pytest.mark.parametrize(
    "options",
    [
        READING,
        {"disks": 4, "raid": 5, "stripe": "128KiB", "arrays": 2, "volumes": "separate"},
        {"write_policy": "through", "write_buffer": "1MiB", "replay": "open", "load": 1.5},
        {"think": "100us", "cpus": 2, "initial": "warm", "hit_time": "1us", "driver_time": "9us"},
        {"machine": "recorded", "warmup": "10%", "charge_metadata": True, "hints": "window"},
        {"rules": FROZEN / "rules.toml", "seed": 7, "jobs": 1, "memory": "1GiB"},
        {"load_table": FROZEN / "table-1.json"},
        {"block_size": "8KiB", "layer": "syscall", "merge": True, "seed": None},
    ],
)
def test_compare_takes_every_option(options):
    assert len(forecache.compare([TRACE], ["adaptive"], [1 << 20], "hdd", **options)) == 1


def test_text_formats_take_their_options(tmp_path):
    (tmp_path / "table").write_text("1,read,0,512\n2,write,0,512\n")
    columns = "time=1:s,op=2,offset=3,size=4"
    assert len(forecache.events(tmp_path / "table", from_="csv", columns=columns)) == 2
    (tmp_path / "disksim").write_text("1 0 0 8 1\n2 0 8 8 1\n")
    assert len(forecache.events(tmp_path / "disksim", from_="disksim", time_unit="ms")) == 2


def test_mrc():
    options = {"block_size": "8KiB", "layer": "syscall", "jobs": 1, "memory": "1GiB", **READING}
    frame = forecache.mrc(trace=TRACE, policies="arc", cache_sizes=["5%"], disk="ssd", **options)
    assert_has(frame, "policy method cache_blocks cache_bytes miss_ratio misses")
    assert set(forecache.mrc(TRACE)["policy"]) == {"lru"}


def test_predict():
    changes = {"cache_size": "50%", "read_ahead": "1MiB", "initial": "cold", "cpus": 2}
    frame = forecache.predict(trace=TRACE, disk="ssd", preload=True, **changes, **READING)
    assert_has(frame, "run elapsed_s low_s high_s io_wait_s disk_reads disk_read_bytes")
    assert frame["run"].to_list() == ["observed", "baseline", "predicted"]


@pytest.mark.parametrize("by", STATS_COLUMNS)
def test_stats(by):
    frame = forecache.stats(trace=TRACE, by=by, block_size="8KiB", layer="syscall", **READING)
    assert_has(frame, STATS_COLUMNS[by])


def test_events():
    frame = forecache.events(trace=TRACE, layer="syscall", **READING)
    assert_has(frame, "time_ns layer op pid tid comm path device offset size latency_ns queued_ns")
    assert_has(frame, "handle flags detail file")


def test_errors_keep_their_classes():
    assert isinstance(forecache.__version__, str)
    assert issubclass(forecache.Error, Exception)
    assert issubclass(forecache.PolicyError, forecache.Error)
    assert issubclass(forecache.SettingError, forecache.Error)
    assert issubclass(forecache.SettingError, ValueError)
    assert issubclass(forecache.TraceWarning, UserWarning)
    with pytest.raises(forecache.SettingError):
        forecache.compare(TRACE, no_such_option=1)

"""The frames hold what the command prints."""

import json
import signal
import subprocess
import sys
import threading
import time

import forecache
import polars as pl
import pytest


def test_compare_has_the_rows_of_the_json(answer, build):
    frame = forecache.compare(
        build, ["arc+amp", "tip2"], ["10%", 1 << 20], "ssd", block_size="8KiB", charge_metadata=True
    )
    line = "compare -p arc+amp,tip2 -c 10%,1MiB --disk ssd --block-size 8KiB --charge-metadata"
    expected = answer(line, build)["results"]
    for row in expected:
        row.pop("distributions", None)
    assert [{**row, "state": json.loads(row["state"])} for row in frame.to_dicts()] == expected


def test_timed_and_untimed_frames_stack(build):
    frames = [forecache.compare([build, build], "lru", "5%", disk) for disk in ["none", "hdd"]]
    assert pl.concat(frames)["elapsed_s"].is_null().to_list() == [True, True, False, False]


def test_mrc_has_the_points_of_the_json(answer, build):
    frame = forecache.mrc(build, ["lru", "arc"])
    curves = answer("mrc -p lru,arc", build)["curves"]
    points = [point for curve in curves for point in curve["points"]]
    assert frame.drop("policy", "method").to_dicts() == points


@pytest.mark.filterwarnings("ignore::forecache.TraceWarning")
def test_predict_has_the_times_of_the_json(answer, build):
    frame = forecache.predict(build, disk="hdd", cpus=4)
    expected = answer("predict --disk hdd --cpus 4", build)
    assert frame["elapsed_s"].to_list() == [expected[run]["elapsed_s"] for run in frame["run"]]
    assert frame["run"].to_list() == ["observed", "baseline", "predicted"]


def test_stats_has_the_tables_of_the_json(answer, build):
    expected = answer("stats --layer block", build)
    assert forecache.stats(build, layer="block").to_dicts() == [expected["summary"]]
    assert forecache.stats(build, "process", layer="block").to_dicts() == expected["processes"]


def test_events_are_those_of_the_export(analyzer, build, tmp_path):
    analyzer("export", build, "--to", "parquet", "-o", tmp_path / "events.parquet")
    assert forecache.events(build).rows() == pl.read_parquet(tmp_path / "events.parquet").rows()


def test_events_keep_awkward_names(tmp_path):
    log = tmp_path / "log"
    log.write_text('1.0 read(3</a,\\"b\\"\\nc>, "x", 1) = 1 <0.1>\n')
    frame = forecache.events(log, from_="strace")
    assert frame.filter(op="read").select("path", "size").rows() == [('/a,"b"\nc', 1)]


def test_a_cut_trace_warns(build, tmp_path):
    (tmp_path / "cut.trace.zst").write_bytes(build.read_bytes()[:-20])
    with pytest.warns(forecache.TraceWarning, match="cut"):
        forecache.compare(tmp_path / "cut.trace.zst", "lru")


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda trace: forecache.compare(trace, "lru", blocksize=1), "no such option"),
        (lambda trace: forecache.compare(trace, "lur"), "lur"),
        (lambda trace: forecache.compare(trace, "lru", 0.1), "not a size"),
        (lambda trace: forecache.compare(trace, "tip2", disk="none"), "need simulated time"),
        (lambda trace: forecache.mrc(trace, warmup="10%"), "no such option"),
        (lambda trace: forecache.predict(trace, cpus=0), "cpus"),
        (lambda trace: forecache.stats(trace, "user"), "user"),
    ],
)
def test_a_bad_setting_is_named(build, call, complaint):
    with pytest.raises(forecache.SettingError, match=complaint):
        call(build)


def test_a_missing_trace_is_named():
    with pytest.raises(forecache.Error, match="nowhere.csv"):
        forecache.stats("nowhere.csv")


def test_other_threads_run_meanwhile(long_trace):
    worker = threading.Thread(target=forecache.compare, args=(long_trace, "arc", (), "ssd"))
    worker.start()
    turns = 0
    while worker.is_alive():
        turns += 1
        time.sleep(0.001)
    assert turns > 50


# Each would run for hours.
ENDLESS = """
import forecache, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
class Idle(forecache.Prefetcher):
    def requested(self, request):
        while True:
            pass
print(flush=True)
forecache.compare(sys.argv[1], {}, [f"{{size}}blocks" for size in range(1000, {})], "ssd")
"""


@pytest.mark.parametrize(("policy", "end"), [("'mithril'", 20000), ("Idle", 1001)])
def test_ctrl_c_ends_a_run(long_trace, policy, end):
    with subprocess.Popen(
        [sys.executable, "-c", ENDLESS.format(policy, end), long_trace],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as child:
        try:
            child.stdout.readline()
            time.sleep(2)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[1].endswith(b"KeyboardInterrupt\n")
        finally:
            child.kill()

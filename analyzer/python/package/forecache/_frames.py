"""The public functions, each of which analyses a trace and returns a data frame."""

import json
import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias

import polars as pl

from . import _native
from ._errors import SettingError, TraceWarning
from ._policies import Policy, describe

Path: TypeAlias = str | os.PathLike[str]
Traces: TypeAlias = Path | Iterable[Path]
Size: TypeAlias = str | int
Option: TypeAlias = Path | float | list[str] | None

# The types of columns that can be entirely null. Any such column that is not listed is a float.
_NULLABLE: Mapping[str, type[pl.DataType]] = {
    "hints": pl.String,
    "assumption": pl.String,
    "pid": pl.Int64,
    "disk_reads": pl.Int64,
    "disk_read_bytes": pl.Int64,
}


def compare(
    trace: Traces,
    policies: Policy | Iterable[Policy] = (),
    cache_sizes: Size | Iterable[Size] = (),
    disk: Path | None = None,
    *,
    merge: bool = False,
    **options: Option,
) -> pl.DataFrame:
    """Replays each trace through each policy at each cache size, and returns a row for each run.

    By default, all built-in policies run at 5%, 20% and 50% of the footprint. A size is "64MiB",
    "1000blocks", "10%" or a number of bytes. The default disk is "hdd", with as many drives as the
    load needs. With `merge`, the files are treated as parts of one trace. The columns are the
    fields of the command's JSON, with `state` as JSON text.
    """
    described = describe(_as_list(policies))
    sizes = _sizes(cache_sizes)
    paths = _paths(trace)
    keywords = _keywords({"disk": disk, **options})

    rows = []
    for parts in [paths] if merge else [[path] for path in paths]:
        rows += _unpack(_native.compare(parts, described, sizes, keywords))
    return _frame([{**row, "state": json.dumps(row["state"])} for row in rows])


def mrc(
    trace: Traces,
    policies: Policy | Iterable[Policy] = "lru",
    cache_sizes: Size | Iterable[Size] = (),
    disk: Path = "none",
    **options: Option,
) -> pl.DataFrame:
    """Returns each policy's miss-ratio curve. By default the sizes go up to the footprint."""
    described = describe(_as_list(policies))
    keywords = _keywords({"disk": disk, **options})
    return _frame(_unpack(_native.mrc(_paths(trace), described, _sizes(cache_sizes), keywords)))


def predict(trace: Traces, disk: Path | None = None, **changes: Option) -> pl.DataFrame:
    """Predicts a recorded job's elapsed time after the given changes to its machine.

    The changes are the options of `analyzer predict`, such as `disk`, `cache_size`, `read_ahead`,
    `initial`, `cpus` and `preload`. The rows are the observed run, the baseline (a replay with
    nothing changed) and the prediction.
    """
    return _frame(_unpack(_native.predict(_paths(trace), _keywords({"disk": disk, **changes}))))


def stats(
    trace: Traces,
    by: Literal["trace", "pattern", "process", "file"] = "trace",
    **options: Option,
) -> pl.DataFrame:
    """Describes a workload in one row, by access pattern, or by its busiest processes or files."""
    tables = _unpack(_native.stats(_paths(trace), _keywords(options)))
    if by not in tables:
        raise SettingError(f"by: {by!r} is not {' or '.join(tables)}")
    return _frame(tables[by])


def events(trace: Traces, **options: Option) -> pl.DataFrame:
    """Returns a row for each event. It takes the options of `analyzer dump`, and has its fields."""
    with tempfile.NamedTemporaryFile() as file:
        columns = _unpack(_native.events(_paths(trace), _keywords(options), file.name))
        schema = {name: pl.String if is_text else pl.UInt64 for name, is_text in columns}
        if os.path.getsize(file.name) == 0:
            return pl.DataFrame(schema=schema)
        return pl.read_csv(file.name, has_header=False, schema=schema, glob=False)


def _as_list(given: Any) -> list[Any]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    return list(given) if is_many else [given]


def _paths(trace: Traces) -> list[str]:
    paths = [os.fsdecode(path) for path in _as_list(trace)]
    if not paths:
        raise SettingError("no trace was given")
    return paths


def _sizes(sizes: Size | Iterable[Size]) -> list[str]:
    listed = _as_list(sizes)
    for size in listed:
        if isinstance(size, float):
            raise SettingError(f'{size} is not a size; give one such as "10%" or "64MiB"')
    return [str(size) for size in listed]


def _keywords(options: Mapping[str, Option]) -> list[tuple[str, str]]:
    """Converts keyword arguments to option names and values as the command line writes them."""

    def text(value: Option) -> str:
        if isinstance(value, bool):
            return str(value).lower()
        return ",".join(map(str, _as_list(value)))

    return [
        (name.rstrip("_").replace("_", "-"), text(value))
        for name, value in options.items()
        if value is not None
    ]


def _unpack(reply: tuple[str, list[str]]) -> Any:
    """Issues a reply's warnings, and returns its parsed JSON."""
    content, messages = reply
    for message in dict.fromkeys(messages):
        warnings.warn(message, TraceWarning, stacklevel=3)
    return json.loads(content)


def _frame(rows: list[dict[str, Any]]) -> pl.DataFrame:
    frame = pl.DataFrame(rows, infer_schema_length=None)
    unknown = (name for name, kind in frame.schema.items() if kind == pl.Null)
    return frame.cast({name: _NULLABLE.get(name, pl.Float64) for name in unknown})

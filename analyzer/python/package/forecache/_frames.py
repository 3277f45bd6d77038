"""The questions that can be asked of a trace."""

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

# A column that is null throughout must still have its type. Those not named here are floats.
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
    """Replays each trace through each policy at each size, and gives a row for each run.

    No policies stands for all built-in ones, and no sizes for 5, 20 and 50% of the footprint. A
    size is "64MiB", "1000blocks", "10%" or a number of bytes. The disk is "hdd" unless it is
    named, in as many drives as the load needs. With `merge`, the files are parts of one trace.
    The columns are the fields of the command's JSON, with `state` as JSON text.
    """
    described, sizes, paths = describe(_many(policies)), _sizes(cache_sizes), _paths(trace)
    given, rows = _given({"disk": disk, **options}), []
    for parts in [paths] if merge else [[path] for path in paths]:
        rows += _heed(_native.compare(parts, described, sizes, given))
    return _frame([{**row, "state": json.dumps(row["state"])} for row in rows])


def mrc(
    trace: Traces,
    policies: Policy | Iterable[Policy] = "lru",
    cache_sizes: Size | Iterable[Size] = (),
    disk: Path = "none",
    **options: Option,
) -> pl.DataFrame:
    """Gives each policy's miss ratio against the cache's size, by default up to the footprint."""
    described, given = describe(_many(policies)), _given({"disk": disk, **options})
    return _frame(_heed(_native.mrc(_paths(trace), described, _sizes(cache_sizes), given)))


def predict(trace: Traces, disk: Path | None = None, **changes: Option) -> pl.DataFrame:
    """Replays a recording on its own machine, with only the named things changed.

    They are `disk`, `cache_size`, `read_ahead`, `initial`, `cpus` and `preload`. The rows are the
    observed run, the unchanged baseline and the prediction.
    """
    return _frame(_heed(_native.predict(_paths(trace), _given({"disk": disk, **changes}))))


def stats(
    trace: Traces,
    by: Literal["trace", "pattern", "process", "file"] = "trace",
    **options: Option,
) -> pl.DataFrame:
    """Describes a workload in one row, by access pattern, or by its busiest processes or files."""
    tables = _heed(_native.stats(_paths(trace), _given(options)))
    if by not in tables:
        raise SettingError(f"by: {by!r} is not {' or '.join(tables)}")
    return _frame(tables[by])


def events(trace: Traces, **options: Option) -> pl.DataFrame:
    """Gives a row for each event, with the columns of `analyzer export --to csv`."""
    with tempfile.NamedTemporaryFile() as file:
        columns = _heed(_native.events(_paths(trace), _given(options), file.name))
        schema = {name: pl.String if is_text else pl.UInt64 for name, is_text in columns}
        if os.path.getsize(file.name) == 0:
            return pl.DataFrame(schema=schema)
        return pl.read_csv(file.name, has_header=False, schema=schema, glob=False)


def _many(given: Any) -> list[Any]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    return list(given) if is_many else [given]


def _paths(trace: Traces) -> list[str]:
    paths = [os.fsdecode(path) for path in _many(trace)]
    if not paths:
        raise SettingError("no trace was given")
    return paths


def _sizes(sizes: Size | Iterable[Size]) -> list[str]:
    listed = _many(sizes)
    for size in listed:
        if isinstance(size, float):
            raise SettingError(f'{size} is no size; give one such as "10%" or "64MiB"')
    return [str(size) for size in listed]


def _given(options: Mapping[str, Option]) -> list[tuple[str, str]]:
    def text(value: Option) -> str:
        if isinstance(value, bool):
            return str(value).lower()
        return ",".join(map(str, _many(value)))

    return [
        (name.rstrip("_").replace("_", "-"), text(value))
        for name, value in options.items()
        if value is not None
    ]


def _heed(answer: tuple[str, list[str]]) -> Any:
    content, cautions = answer
    for caution in dict.fromkeys(cautions):
        warnings.warn(caution, TraceWarning, stacklevel=3)
    return json.loads(content)


def _frame(rows: list[dict[str, Any]]) -> pl.DataFrame:
    frame = pl.DataFrame(rows, infer_schema_length=None)
    unknown = (name for name, kind in frame.schema.items() if kind == pl.Null)
    return frame.cast({name: _NULLABLE.get(name, pl.Float64) for name in unknown})

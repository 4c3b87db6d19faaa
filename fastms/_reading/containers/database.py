"""A private DuckDB database, which can reach only the files that it is given."""

import csv
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..._errors import InputError, quote
from ..._files import FilePath
from ..._limits import LONGEST_LINE
from ..._threads import thread_count

MEMORY = 900  # megabytes, for two threads; the rest spills to disk


class UnreadableError(Exception):
    """DuckDB, which is strict, cannot split this text."""


def text_reader(
    path: str, width: int, separator: str = ",", skip: int = 0
) -> tuple[str, dict[str, object]]:
    """Return SQL and its values, for a CSV file's columns c0, c1, … as text. Nothing is sniffed."""
    columns = ", ".join(f"c{i}: 'VARCHAR'" for i in range(width))
    sql = (
        f"read_csv($path, columns = {{{columns}}}, delim = $separator, skip = {skip}, header = "
        "false, "
        "auto_detect = false, quote = '\"', escape = '\"', strict_mode = true, compression = "
        "'none', "
        f"hive_partitioning = false, max_line_size = {2 * LONGEST_LINE})"
    )
    return sql, {"path": path, "separator": separator}


class Database:
    def __init__(self, folder: Path, connection: Any, aliases: list[str]) -> None:
        self.worker = ThreadPoolExecutor(1, thread_name_prefix="fastms")
        self.folder, self.connection, self.aliases = folder, connection, aliases

    def run(self, sql: str, **values: object) -> Any:
        """`sql` holds nothing from a user or a file: columns are numbered, and values bound."""
        import duckdb

        bound = {name: x for name, x in values.items() if f"${name}" in sql}
        try:
            # In a thread of its own, so that this one is free to hear Ctrl-C.
            query = self.worker.submit(self.connection.execute, sql, bound)
            while not wait([query], timeout=0.1).done:
                pass
            return query.result()
        except duckdb.OutOfMemoryException:
            raise MemoryError from None
        except duckdb.IOException as error:
            raise InputError(f"Reading failed: {str(error).splitlines()[0]}") from None
        except (duckdb.InvalidInputException, duckdb.ConversionException) as error:
            raise UnreadableError(quote(error)) from None

    def store(self, name: str, types: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Store Python's decisions as the table `name`, with the columns c0, c1, …."""
        path = self.folder / f"{name}.csv"
        with path.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL).writerows(rows)
        sql, values = text_reader(str(path), len(types))
        columns = ", ".join(f"c{i}::{kind} AS c{i}" for i, kind in enumerate(types))
        self.run(f"CREATE OR REPLACE TABLE {name} AS SELECT {columns} FROM {sql}", **values)


def _alias(path: Path, alias: Path) -> str:
    """DuckDB would take a name for a pattern, a URL or an archive, so it gets one of ours."""
    for make in (os.symlink, os.link):
        try:
            make(path, alias)
        except OSError:
            continue
        return str(alias)
    return str(shutil.copyfile(path, alias))


def _memory_limit(connection: Any, n_threads: int) -> str:
    """Return what those threads need, or DuckDB's own limit if less: that heeds a container's."""
    (own,) = connection.execute("SELECT current_setting('memory_limit')").fetchone()
    number, unit = own.split()
    allowed = float(number) * 1024 ** "bKMGTP".index(unit[0]) / 1e6
    return f"{min(MEMORY + 200 * max(n_threads - 2, 0), allowed):.0f}MB"


@contextmanager
def database(paths: Sequence[FilePath], threads: int | None) -> Iterator[Database]:
    """Its `aliases` stand for `paths`. It is made for one reading, so a fork inherits none."""
    import duckdb

    n_threads, files = thread_count(threads), [Path(path).resolve() for path in paths]
    with tempfile.TemporaryDirectory(prefix="fastms-") as name:
        folder = Path(name).resolve()
        aliases = [_alias(path, folder / f"file{i}") for i, path in enumerate(files)]
        settings: dict[str, Any] = {
            "threads": n_threads,
            "temp_directory": str(folder / "spill"),
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "allow_community_extensions": False,
            "python_enable_replacements": False,
        }
        connection = duckdb.connect(config=settings)
        opened = Database(folder, connection, aliases)
        try:
            connection.execute("SET memory_limit = ?", [_memory_limit(connection, n_threads)])
            connection.execute("SET enable_progress_bar = false")
            connection.execute("SET allowed_directories = ?", [[str(folder)]])
            connection.execute("SET allowed_paths = ?", [[*map(str, files), str(folder)]])
            connection.execute("SET enable_external_access = false")
            connection.execute("SET lock_configuration = true")
            yield opened
        finally:
            connection.interrupt()
            opened.worker.shutdown()
            connection.close()

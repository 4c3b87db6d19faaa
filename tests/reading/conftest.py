import pytest

from fastms._reading import sources
from fastms._reading.containers import database, relations
from fastms._reading.counting import from_dask
from fastms._reading.engines import large_individuals


@pytest.fixture
def large(monkeypatch):
    """Makes small tables count as large; gives the SQL that has been run."""
    for module, name, value in (
        (sources, "SMALL_TEXT", 0),
        (sources, "SMALL_FRAME", 0),
        (relations, "SAMPLE_ROWS", 50),
        (from_dask, "SAMPLE_ROWS", 50),
        (large_individuals, "MASKS_AT_A_TIME", 64),
        (large_individuals, "ROWS_AT_A_TIME", 700),
    ):
        monkeypatch.setattr(module, name, value)
    queries, run = [], database.Database.run
    monkeypatch.setattr(
        database.Database, "run", lambda self, sql, **x: queries.append(sql) or run(self, sql, **x)
    )
    return queries


@pytest.fixture(params=["small", "large"])
def any_size(request, monkeypatch):
    """Runs a test twice: as it stands, and with every table sent the way of a large one."""
    if request.param == "large":
        request.getfixturevalue("large")
        monkeypatch.setattr(relations, "SAMPLE_ROWS", 4)

"""Large tables, whose equal rows DuckDB merges before the usual rules read them."""

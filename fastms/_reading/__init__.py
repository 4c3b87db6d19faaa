"""From a file or frame to `Records`, in three steps: `tables`, `meaning` and `layouts`.

Start at `sources`, which gives a small table to `interpretation` and a large one to `large_tables`.
"""

"""`Histories`, and the `Counts` that one pass over them gives."""

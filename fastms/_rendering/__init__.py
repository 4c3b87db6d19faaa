"""Results as words, pages, plots and plain data. Nothing here computes an estimate."""

"""Model selection for overlapping lists."""

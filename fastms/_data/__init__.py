"""A data set, as `Data`: what it holds, and what is known about it."""

"""The other ways in which parameters give the probability of the data."""

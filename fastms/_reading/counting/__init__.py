"""One pass over the data, to `Data`: a module for each kind of source."""

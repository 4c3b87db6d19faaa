"""From bytes, a frame or an array to a table of cells."""

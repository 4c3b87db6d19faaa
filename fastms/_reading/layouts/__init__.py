"""From a table in each layout to histories."""

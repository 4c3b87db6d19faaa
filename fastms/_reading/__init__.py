"""From a file or frame to `Records`, in separate steps: decode, find the table, interpret it."""

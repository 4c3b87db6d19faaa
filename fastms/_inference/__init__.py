"""From an `Objective` to a `Fit`, and what follows from one."""

"""From an `Objective` to a `Fit`, and what follows from one. Nothing here knows the family."""

"""The forms of the likelihood, each with the counts that it reads."""

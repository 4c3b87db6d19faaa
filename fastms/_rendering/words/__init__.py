"""The sentences for what inference found."""

"""`estimate`: a grid of candidates, and one interval that spans what the good ones allow."""

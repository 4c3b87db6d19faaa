"""How a model's parameters make a Markov chain over hidden states."""

"""A queue as a `markov.Model`, put together from features that each add their variables and events."""

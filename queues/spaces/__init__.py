"""One module per family of state space. Each says what the states and moves are; `markov` does the solving."""

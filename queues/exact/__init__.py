"""Exact answers for one queue: choosing its state space, calling the engine, and reading measures off."""

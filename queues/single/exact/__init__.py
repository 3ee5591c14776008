"""Queues whose rates are fractions or symbols: the birth-death queues, and M/Er/1 by its stages."""

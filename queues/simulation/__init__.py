"""Discrete-event simulation of queues and networks, and the statistics of its output."""

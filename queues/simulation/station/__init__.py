"""Simulating one queue whose servers have events of their own, or whose customers come in batches or retry.

It follows each customer and server in plain Python, and shares nothing with the models that solve such queues.
"""

from queues.simulation.station.events import simulate_station

__all__ = ["simulate_station"]

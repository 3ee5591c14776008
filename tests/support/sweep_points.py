"""Functions for other processes to import."""

import numpy as np

import markov
import queues


def mean_present(rate, key):
    return queues.kendall(f"M/M/{key}", arrival_rate=rate, service_rate=1).steady_state().mean_in_system


def threaded_work(at):
    """Large enough for both the threaded transient and the two-run stationary solver."""
    chain = markov.gallery.ring((1, 2, 3, 4, 5, 6), 24)
    uniform = np.full(chain.n_states, 1 / chain.n_states)
    return float(np.asarray(chain.transient(uniform, at))[0] + np.asarray(chain.stationary())[0])

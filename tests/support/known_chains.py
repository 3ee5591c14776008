"""Large chains whose stationary vectors are known in closed form. Each gives (rates, stationary vector)."""

import numpy as np
import scipy.sparse as sp

from markov import gallery


def _normalised(logs):
    x = np.exp(logs - logs.max())
    return x / x.sum()


def ring(rates, jobs):
    chain = gallery.ring(rates, jobs)
    return chain.generator, _normalised(-np.array(list(chain.states)) @ np.log(rates))


def shuffled(rates, answer, seed=0):
    order = np.random.default_rng(seed).permutation(len(answer))
    return sp.csr_array(rates)[order][:, order], answer[order]


def _side_by_side(parts):
    rates, answer = parts[0]
    for more, shares in parts[1:]:
        rates, answer = sp.kronsum(more, rates, format="csr"), np.kron(answer, shares)
    return rates, answer


def availability(components, seed=0):
    """Independent components that fail, are diagnosed and are repaired, with rates a million apart."""
    rng, parts = np.random.default_rng(seed), []
    for _ in range(components):
        cycle = 10 ** rng.uniform([-5, 0, -2], [-3, 2, 0])
        parts.append((sp.csr_array((cycle, ([0, 1, 2], [1, 2, 0]))), _normalised(-np.log(cycle))))
    return _side_by_side(parts)


def circulations(shares, cycles):
    """Flows round cycles are balanced whatever the shares, so the shares are stationary."""
    sources = np.concatenate([nodes for nodes, _ in cycles])
    targets = np.concatenate([np.roll(nodes, -1) for nodes, _ in cycles])
    flows = np.concatenate([np.full(len(nodes), flow) for nodes, flow in cycles])
    keep = sources != targets
    rates = sp.csr_array(((flows / shares[sources])[keep], (sources[keep], targets[keep])), shape=(len(shares),) * 2)
    return rates, shares / shares.sum()


def random_graph(size, seed=0):
    rng = np.random.default_rng(seed)
    return circulations(
        10 ** rng.uniform(-3, 0, size), [(rng.permutation(size), rng.uniform(0.1, 1)) for _ in range(4)]
    )


def nearly_decomposable(blocks, size, coupling, seed=0):
    """Random graphs of unequal mass, joined by weak flows."""
    rng = np.random.default_rng(seed)
    shares = np.repeat(10 ** rng.uniform(-2, 0, blocks), size) * rng.uniform(0.5, 1, blocks * size)
    inner = [(block * size + rng.permutation(size), shares[block * size]) for block in range(blocks) for _ in range(4)]
    links = [(rng.permutation(blocks) * size + rng.integers(size, size=blocks), coupling) for _ in range(20)]
    return circulations(shares, inner + links)


def landscape(energies):
    """A walk on a grid, of any dimension, whose stationary law is in proportion to exp(-energy)."""
    index, flat = np.arange(energies.size).reshape(energies.shape), energies.ravel()
    low = np.concatenate([np.delete(index, -1, axis).ravel() for axis in range(energies.ndim)])
    high = np.concatenate([np.delete(index, 0, axis).ravel() for axis in range(energies.ndim)])
    sources, targets = np.append(low, high), np.append(high, low)
    return sp.csr_array((np.exp((flat[sources] - flat[targets]) / 2), (sources, targets))), _normalised(-flat)


def two_wells(side, dimensions, barrier):
    axes = np.meshgrid(*[np.linspace(-1.2, 1.2, side)] * dimensions, indexing="ij")
    return landscape(barrier * (axes[0] ** 2 - 1) ** 2 + 0.4 * axes[0] + sum(2 * axis**2 for axis in axes[1:]))


def rough_lattice(side, dimensions, decades, seed=0):
    """A grid whose links have conductances spread over many orders of magnitude."""
    rates, shares = landscape(np.zeros((side,) * dimensions))
    links = sp.triu(rates).tocsr()
    links.data = 10 ** np.random.default_rng(seed).uniform(-decades, 0, links.nnz)
    return sp.csr_array(links + links.T), shares

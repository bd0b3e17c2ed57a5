"""The algorithm of Feiguin, Somma and Batista in plain NumPy, for an open chain with one term repeated.

The ground states of the first l sites are g vectors. They are never written out: all that the next terms need
of them is how operators on their last few sites act on them.
"""

import numpy as np


def degeneracies(term, d, width, length):
    """g after each site, for a positive `term` on every `width` consecutive sites of dimension d."""
    # ends[a, b] is the g x g matrix of |a><b| on the last sites, at most width - 1 of them.
    ends, g, found = np.ones((1, 1, 1, 1)), 1, []
    for site in range(length):
        # Join the site: there are now h = g d candidates, and the last sites include the new one.
        h, order = g * d, len(ends) * d
        joined = np.einsum("abij,sp,tq->asbtipjq", ends, np.eye(d), np.eye(d)).reshape(order, order, h, h)
        if site < width - 1:
            kernel = np.eye(h)
        else:
            # γ is the term that this site completes, between the candidates. Its kernel survives.
            gamma = np.einsum("ab,abij->ij", term, joined)
            values, vectors = np.linalg.eigh(gamma)
            kernel = vectors[:, values < 1e-9]
            # No later term acts on the oldest of the last sites.
            joined = np.einsum("sasbij->abij", joined.reshape(d, order // d, d, order // d, h, h))
        # Carry the rest into the new basis.
        ends, g = kernel.conj().T @ joined @ kernel, kernel.shape[1]
        found.append(g)
    return found


if __name__ == "__main__":
    singlet = np.array([0, 1, -1, 0])
    print("The ferromagnet has l + 1 states on l sites:", degeneracies(np.outer(singlet, singlet), 2, 2, 10))

"""Similarity, and its split into two opposed groups."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wibreath.arrays import Real

_LEAST_GAIN = 1e-4
_MOST_STEPS, _SETTLED = 300, 1e-4


def cosine_similarity(x: ArrayLike, *, threads: int = 1) -> Real:
    x = np.asarray(x, np.float32)
    norms = np.sqrt(np.einsum("ij,ij->i", x, x))[:, None]
    unit = x / np.where(norms > 0, norms, 1)
    return unit @ unit.T


def signed_clustering(similarity: ArrayLike, threshold: float) -> NDArray[np.int8]:
    similarity = np.asarray(similarity, np.float32)
    count = len(similarity)
    if not count:
        return np.zeros(0, np.int8)
    ternary = (similarity >= threshold).astype(np.float32) - (similarity <= -threshold)
    labels = np.where(similarity @ _leading_eigenvector(ternary) < 0, np.float32(-1), np.float32(1))
    pull = similarity @ labels
    for _ in range(count):
        support = labels * pull - similarity.diagonal()
        if support[worst := support.argmin()] > -_LEAST_GAIN:
            break
        labels[worst] *= -1
        pull += 2 * labels[worst] * similarity[:, worst]
    return (labels * labels[0]).astype(np.int8)


def _leading_eigenvector(matrix: Real) -> Real:
    """By power iteration, from a start that has no pattern."""
    x = np.sin(np.arange(len(matrix)) ** 2 % 1009 + 1).astype(np.float32)
    for step in range(_MOST_STEPS):
        product = matrix @ x
        if step:  # The shift makes the largest eigenvalue win over a more negative one.
            product += np.linalg.norm(product) / 4 * x
        if not (size := np.linalg.norm(product)):
            break
        x, before = product / size, x
        if np.linalg.norm(x - before) < _SETTLED:
            break
    return x

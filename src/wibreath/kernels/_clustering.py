"""Similarity, and its split into two opposed groups."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wibreath import kernels
from wibreath.arrays import Real
from wibreath.errors import WibreathError
from wibreath.kernels import _checks as check
from wibreath.kernels.dispatch import compiled


def cosine_similarity(x: ArrayLike, *, threads: int = 1) -> Real:
    """The cosine between each pair of streams, [streams, streams]; 0 for a stream of zeros.

    >>> print(cosine_similarity([[1, 0], [-3, 4]]).round(3))
    [[ 1.  -0.6]
     [-0.6  1. ]]
    """
    x, threads = check.streams("x", x, np.float32, ndim=2), check.thread_count(threads)
    if (core := compiled()) is None:
        return kernels.reference.cosine_similarity(check.finite(x))
    return core.cosine_similarity(x, threads)


def signed_clustering(similarity: ArrayLike, threshold: float) -> NDArray[np.int8]:
    """Labels x of +1 and -1, the first +1, that seek the greatest `x @ similarity @ x`.

    The symmetric matrix is made ternary at +-`threshold`. Its leading eigenvector gives a first
    split, and then single streams change sides for as long as that gains.

    >>> print(signed_clustering(cosine_similarity([[1, 2], [-1, -3], [2, 3]]), 0.5))
    [ 1 -1  1]
    """
    similarity = check.converted("similarity", similarity, np.float32)
    threshold = check.positive("threshold", threshold)
    if similarity.ndim != 2 or similarity.shape[0] != similarity.shape[1]:
        raise WibreathError(f"similarity must be a square matrix, not of shape {similarity.shape}")
    if (core := compiled()) is None:
        return kernels.reference.signed_clustering(check.finite(similarity), threshold)
    return core.signed_clustering(similarity, threshold)

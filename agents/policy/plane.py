"""Vectors in an array's plane, held as complex numbers x + jy."""

import numpy as np


def reach(vectors: np.ndarray) -> np.ndarray:
    """The longer of the two components, which is what limits a move."""
    return np.maximum(np.abs(vectors.real), np.abs(vectors.imag))


def capped(vectors: np.ndarray, limit: float = 1) -> np.ndarray:
    """`vectors`, shortened where their reach is past `limit`."""
    return vectors / np.maximum(reach(vectors) / limit, 1)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a.real * b.real + a.imag * b.imag


def as_pairs(vectors: np.ndarray) -> np.ndarray:
    """(...,) complex to (..., 2) float32."""
    return np.ascontiguousarray(vectors, np.complex64)[..., None].view(np.float32)


def from_pairs(pairs: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(pairs, np.float32).view(np.complex64)[..., 0]

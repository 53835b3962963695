"""Random numbers as a function of keys, so that a draw never depends on the rank or the order."""

import zlib

import numpy as np

from .arrays import Floats, Ints, Keys, Texts


def mix(*parts: int | str | Ints | Keys) -> Keys:
    """Hash the parts, broadcast against each other, with SplitMix64's finalizer."""
    state = np.zeros(1, np.uint64)
    for part in parts:
        number = zlib.crc32(part.encode()) if isinstance(part, str) else part
        state = state + np.asarray(number).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        state ^= state >> np.uint64(30)
        state *= np.uint64(0xBF58476D1CE4E5B9)
        state ^= state >> np.uint64(27)
        state *= np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state


def text_keys(texts: Texts) -> Keys:
    """Hash each text. Padding adds nothing, so the array's item size has no effect."""
    letters = np.ascontiguousarray(texts).view(np.uint32).reshape(len(texts), texts.itemsize // 4)
    keys = np.zeros(len(texts), np.uint64)
    for column, factor in zip(letters.T, mix(np.arange(letters.shape[1])), strict=True):
        keys += column * (factor | np.uint64(1))
    return keys


def uniform(keys: Keys) -> Floats:
    """Map hashed keys to the open interval (0, 1)."""
    top_bits = (keys >> np.uint64(12)).astype(np.float64)  # 52, so that adding 0.5 is exact
    return (top_bits + 0.5) * 2.0**-52


def normal(keys: Keys) -> Floats:
    """Map hashed keys to standard normal numbers (Box–Muller)."""
    radius = np.sqrt(-2 * np.log(uniform(keys)))
    return np.asarray(radius * np.cos(2 * np.pi * uniform(mix(keys))))

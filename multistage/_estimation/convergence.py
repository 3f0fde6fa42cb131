"""R-hat and effective sample sizes, on ranks of split chains (Vehtari and others 2021).

ArviZ has the same, but it is optional and the default intervals need these. Draws run over
(chain, draw, quantity).
"""

import numpy as np

from multistage._engine.arrays import Array


def r_hat(draws: Array) -> Array:
    """Near 1 when the chains agree in both location and spread."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    ratios = [np.divide(*_variances(_normal_scores(own))) for own in (halves, folded)]
    return np.asarray(np.sqrt(np.maximum(*ratios)))


def bulk_size(draws: Array) -> Array:
    """How many independent draws would place the centre as well."""
    return _effective_size(_normal_scores(_split(draws)))


def tail_size(draws: Array) -> Array:
    """The same for the 5th or the 95th percentile, whichever is placed less well."""
    limits = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    return np.minimum(*(_effective_size(_split(1.0 * (draws <= limit))) for limit in limits))


def _split(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    from scipy import special

    flat = draws.reshape(-1, draws.shape[-1]).T
    # A rejected move repeats a draw, and ties share their mean rank.
    ranks = np.array(
        [
            (np.searchsorted(ordered, own) + np.searchsorted(ordered, own, "right") + 1) / 2
            for own, ordered in zip(flat, np.sort(flat), strict=True)
        ]
    )
    return np.asarray(
        special.ndtri((ranks - 3 / 8) / (flat.shape[1] + 1 / 4)).T.reshape(draws.shape)
    )


def _variances(draws: Array) -> tuple[Array, Array]:
    """Over all chains, and within them."""
    length, within = draws.shape[1], draws.var(axis=1, ddof=1).mean(axis=0) + np.finfo(float).eps
    return within * (length - 1) / length + draws.mean(axis=1).var(axis=0, ddof=1), within


def _effective_size(draws: Array) -> Array:
    """Sum the autocorrelations by Geyer's initial monotone sequence."""
    chains, length, size = draws.shape
    spectrum = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), axis=0)[:length] / length
    total, within = _variances(draws)
    correlation = 1 - (within - covariance) / total
    correlation[0] = 1
    pairs = correlation[: length // 2 * 2].reshape(-1, 2, size).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0)).sum(axis=0) - 1
    return np.asarray(chains * length / np.maximum(time, 1 / np.log10(chains * length)))

"""Preferential samples of the unit square, simulated on a grid much finer than the model's."""

import numpy as np

SIDE, TRUTH = 256, {"mean": 4.0, "sill": 1.5, "range": 0.15, "nugget": 0.1}


def sample(seed, preference, n=100):
    """A table, and the field with its mean. The design is that of Diggle, Menezes and Su (2010)."""
    rng, lags = np.random.default_rng(seed), np.abs(np.fft.fftfreq(4 * SIDE, 1 / 4))
    spectrum = np.fft.fft2(np.exp(-np.hypot(lags[:, None], lags) / TRUTH["range"])).real
    noise = np.fft.fft2(rng.normal(size=spectrum.shape))
    field = np.fft.ifft2(np.sqrt(TRUTH["sill"] * spectrum.clip(0)) * noise).real[:SIDE, :SIDE]
    odds = np.exp(preference * field).ravel()
    cells = np.unravel_index(rng.choice(SIDE**2, n, p=odds / odds.sum()), field.shape)
    x, y = (cells + rng.random((2, n))) / SIDE
    z = TRUTH["mean"] + field[cells] + rng.normal(0, TRUTH["nugget"] ** 0.5, n)
    return {"x": x, "y": y, "z": z}, TRUTH["mean"] + field

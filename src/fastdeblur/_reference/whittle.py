"""The reference implementation of ``_kernels/whittle.pyx``."""

import numpy as np

from fastdeblur._reference import Array


def fit(
    power: Array, blurs: Array, features: Array, mean: Array, prior: Array, steps: int, thetas: Array, costs: Array
) -> None:
    regressors = np.vstack([np.ones_like(power), features])
    costs[:] = np.inf
    for row, (blur, theta) in enumerate(zip(blurs, thetas, strict=True)):
        for step in range(steps + 1):
            scene, noise = blur * np.exp(np.clip(theta[:6] @ regressors, -60, 60)), np.exp(theta[6])
            variance = scene + noise
            costs[row] = min(costs[row], np.mean(power / variance + np.log(variance)) + prior @ (theta - mean) ** 2 / 2)
            if step < steps:
                slopes = np.vstack([regressors * scene, np.full(len(power), noise)]) / variance
                score = slopes @ (power / variance - 1) / len(power) - prior * (theta - mean)
                change = np.linalg.solve(slopes @ slopes.T / len(power) + np.diag(prior + 1e-5), score)
                theta += change / max(np.abs(change).max(), 1)

"""Local Fourier analysis of the lexicographic smoothers for mean curvature."""

import numpy as np

from fastdeblur._core import checks


def curvature_smoothing_rate(
    weight: float, penalty: float, beta: float, *, slope: float = 0.0, size: int = 64
) -> float:
    """The factor by which one sweep of the ``"global"`` or ``"local"`` smoother shrinks the worst high-frequency error.

    This is the largest spectral radius of the sweep's amplification matrix over the modes that a coarser grid cannot
    hold. The coefficients are frozen and the lagged terms ignored, so a real run smooths more slowly.

    Parameters
    ----------
    weight : float
        The weight of the curvature in the energy.
    penalty : float
        That of `CurvatureMultigrid`.
    beta : float
        That of `MeanCurvature`.
    slope : float, default 0
        ``|grad u|`` where the coefficients are frozen. The field is smoothed most slowly where it is 0.
    size : int, default 64
        The side of the grid whose modes are tried.

    Returns
    -------
    float
        The smoothing rate. The nearer to 1, the more sweeps a cycle needs.

    References
    ----------
    Sun and Chen, "A new iterative algorithm for mean curvature-based variational image denoising", 2014.

    Examples
    --------
    >>> round(curvature_smoothing_rate(0.01, 5, 0.01), 3)
    0.963
    """
    for name, value in (("weight", weight), ("penalty", penalty), ("beta", beta)):
        checks.number(name, value, 0, above=True)
    squared = checks.number("slope", slope, 0) ** 2 + beta**2
    k = np.arange(checks.integer("size", size, 2)) - size // 2
    high = 4 * np.maximum.outer(abs(k), abs(k)) >= size
    x, y = (np.exp(2j * np.pi * modes[high] / size) for modes in np.meshgrid(k, k))

    # The matrix is block triangular, so u and the field (a, b) have a rate each.
    c = penalty * (1 + slope**2 / squared)
    of_u = c * (x + y) / (1 + c * (4 - 1 / x - 1 / y))
    diagonal = 2 + penalty * squared / weight
    new = np.array([[diagonal - 1 / x, 1 - 1 / y + x / y], [1 - 1 / x, diagonal - 1 / y]])
    old = np.array([[x, x], [y - y / x, y]])
    of_field = np.linalg.eigvals(np.linalg.solve(new.transpose(2, 0, 1), old.transpose(2, 0, 1)))
    return float(max(abs(of_u).max(), abs(of_field).max()))

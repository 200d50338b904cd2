# The mean-curvature system's coefficients on one face of the staggered grid.
from .common cimport larger, real, root, smaller


cdef inline real minmod(real x, real y) noexcept nogil:
    """The median of x, y and 0, which needs no branch."""
    return larger(smaller(x, y), smaller(larger(x, y), <real>0))


cdef inline void face(real p, real t, real w, real v, real beta2, bint averaged,
                      real* length, real* diffusion, real* flux) noexcept nogil:
    """g, D and F = D p - Q, from the slopes across (p) and along (t) the face and the field across (w) and along (v).

    v counts only if ``averaged``; otherwise it is t / g, and drops out of the flux.
    """
    cdef real g = root(p * p + t * t + beta2)
    cdef real inverse = <real>1 / g
    cdef real across = (p - g * w) * (<real>1 - w * p * inverse)
    if averaged:
        across += p * v * (v - t * inverse)
    else:
        v = t * inverse
    length[0] = g
    diffusion[0] = <real>1 + w * w + v * v
    flux[0] = across

"""The standard normal's quantile in plain arithmetic, by Wichura's (1988) rational approximations.

XLA's version calls the C library's log for each number, which keeps it from working on several at once. Drawing normals
then takes half of a simulation smoother's time.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# fmt: off
_TOP_AND_BOTTOM = np.array([  # for the centre, the tail and the far tail, from the highest power down
    (2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
     13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665),
    (5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
     5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0),
    (0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
     3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835),
    (1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
     0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0),
    (2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784, 0.026532189526576124,
     0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103),
    (2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05, 0.0007868691311456133,
     0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0),
]).reshape(3, 2, 8)
# fmt: on
_CENTRE, _FAR = 0.425, 5.0
_FRACTION_BITS, _LOG_TERMS = 52, 11


def normal_quantile(p: Array) -> Array:
    """To rounding error, for p strictly between 0 and 1."""
    if p.dtype != jnp.float64:
        return math.sqrt(2) * lax.erf_inv(2 * p - 1)
    q, depth = p - 0.5, jnp.sqrt(-_log(jnp.minimum(p, 1 - p)))
    is_central, is_near = abs(q) <= _CENTRE, depth <= _FAR
    at = jnp.where(is_central, _CENTRE**2 - q**2, depth - jnp.where(is_near, 1.6, _FAR))

    def polynomial(coefficients: np.ndarray) -> Array:
        total = jnp.zeros_like(at)
        for central, near, far in coefficients.T.tolist():
            total = total * at + jnp.where(is_central, central, jnp.where(is_near, near, far))
        return total

    return jnp.where(is_central, q, jnp.sign(q)) * polynomial(_TOP_AND_BOTTOM[:, 0]) / polynomial(_TOP_AND_BOTTOM[:, 1])


def _log(x: Array) -> Array:
    """Of a positive number: its power of two from its bits, and the rest, between √½ and √2, by the series of atanh."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    power = (bits - int(np.float64(0.5**0.5).view(np.int64))) >> _FRACTION_BITS
    rest = lax.bitcast_convert_type(bits - (power << _FRACTION_BITS), jnp.float64)
    ratio, series = (rest - 1) / (rest + 1), jnp.zeros_like(x)
    for term in reversed(range(_LOG_TERMS)):
        series = series * ratio**2 + 2 / (2 * term + 1)
    return power.astype(jnp.int32).astype(x.dtype) * math.log(2) + ratio * series

"""Bayesian time series with time-varying parameters.

The public names are listed in `__init__.pyi`. Each is imported on first use, so `import tvp_models` is quick.
"""

import lazy_loader as _lazy_loader

from tvp_models.runtime.xla import set_loop_flag as _set_loop_flag

_set_loop_flag()
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

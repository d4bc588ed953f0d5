"""What the caller of a program has supplied for its sites, as `Predictive` does with posterior samples."""

from collections.abc import Iterable
from typing import Any

from numpyro import handlers
from numpyro.primitives import _PYRO_STACK

from tvp_models.priors.sites import Values


def supplied(names: Iterable[str]) -> Values:
    """The values that stand ready for these names. Asking declares no site."""
    return {name: value for name in names if (value := _substitute_for(name)) is not None}


def _substitute_for(name: str) -> Any:
    # As a parameter, since samplers answer for every sample site with a starting value.
    message: Any = {"type": "param", "name": name, "value": None, "fn": None, "args": (), "kwargs": {}, "infer": {}}
    for handler in reversed(_PYRO_STACK):
        if isinstance(handler, handlers.scope | handlers.substitute):
            handler.process_message(message)
    return message["value"]

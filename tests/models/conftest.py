import functools

import pytest
from model_cases import CASES


@pytest.fixture(scope="session")
def fitted(quick_fit):
    """The fit of a case, by its name. It is made once."""

    @functools.cache
    def fit(name):
        model, history, _, settings = CASES[name]
        return model.fit(history) if settings is None else quick_fit(model, history, **settings)

    return fit

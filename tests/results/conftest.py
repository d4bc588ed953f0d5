import pytest
from regression_cases import ROWS, fixed, ridge, table, volatile


@pytest.fixture
def data():
    return table()


@pytest.fixture(scope="session")
def fixed_fit(quick_fit):
    return quick_fit(fixed(), table()[:ROWS], draws=2000)


@pytest.fixture(scope="session")
def ridge_fit(quick_fit):
    return quick_fit(ridge(), table()[:ROWS])


@pytest.fixture(scope="session")
def volatile_fit(quick_fit):
    return quick_fit(volatile(standardize=False), table()[:ROWS])

import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

from regimes import datasets


@pytest.mark.parametrize("name", datasets.__all__)
def test_each_table_is_complete_and_credited(name):
    table = getattr(datasets, name)()
    assert table.notna().all(axis=None)
    assert "through" in table.attrs["credit"]


def test_the_figures_are_those_of_their_sources():
    assert_array_equal(datasets.nile(), sm.datasets.nile.load_pandas().data)
    assert_allclose(
        datasets.macrodata()["gdp"], sm.datasets.macrodata.load_pandas().data["realgdp"]
    )
    assert datasets.coal()["disasters"].sum() == 191

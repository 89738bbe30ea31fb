"""An option either changes the fit or is warned of."""

import numpy as np
import pytest
from support import quietly

from skmixed import SpatialGLMM_APEM
from skmixed.checks.unused_options import warn_of_unused_options
from skmixed.datasets import make_spatial

OPTIONS = {"radius": 2.5, "n_neighbors": 3, "refine": False, "nu": 0.5, "nugget": True}


@pytest.mark.parametrize("algorithm", ["auto", "apem", "qpem", "aemg", "mcemg", "laplace"])
def test_each_spatial_option_changes_the_fit_or_warns(algorithm):
    X, y = make_spatial(36, family="poisson", intercept=3, nugget=0.3, random_state=0)

    def fit(**option):
        model = SpatialGLMM_APEM(coord_cols=[0, 1], algorithm=algorithm, random_state=0, **option)
        with quietly():
            model.fit(X, y)
        return model.log_likelihood_, " ".join(one.message for one in model._fit_.cautions)

    plain, cautions = fit()
    assert "no effect" not in cautions
    for name, value in OPTIONS.items():
        found, cautions = fit(**{name: value})
        assert (found == plain) == (f"{name}={value} has no effect" in cautions), name


def test_defaults_are_those_of_the_class_that_brought_the_option():
    class Local(SpatialGLMM_APEM):
        def __init__(self, radius=2):
            super().__init__(radius=radius, n_neighbors=np.arange(2), refine=np.True_)

    with pytest.warns(
        UserWarning, match=r"^radius=2 and n_neighbors=\S+ 1\]\) have no effect here"
    ):
        warn_of_unused_options(Local(), ["refine", "radius", "n_neighbors", "nu"], "here.")

"""Type III tests on unbalanced data, against lmerTest and emmeans. anova.R made their numbers."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ROOT, quietly

from skmixed import MixedGLM

IN_R = json.loads((ROOT / "tests/reference/anova.json").read_text())
ROWS = pd.DataFrame(IN_R["rows"])
TABLES = {"complete": ROWS, "empty": ROWS.query("a != 'a' or b != 'X'")}
EXAMPLES = [(table, fixed) for table in TABLES for fixed in IN_R[table]]
# Here lmerTest depends on the baseline, and emmeans has no such row: see the next two tests.
UNMATCHED = {
    ("(a + b) / c", "a:b:c"), ("a + a:b:c", "a:b:c"), ("a + b + a:b:c", "a:b:c"),
    ("0 + a + b", "a"), ("0 + a * b", "a"), ("0 + b / a", "b"),
}  # fmt: skip


def fitted(fixed, rows=ROWS):
    with quietly():  # some have aliased columns
        return MixedGLM(f"y ~ {fixed} + (1 | g)").fit(rows)


def anova(fixed, rows=ROWS):
    with quietly():
        return fitted(fixed, rows).anova()


@pytest.mark.parametrize(("table", "fixed"), EXAMPLES)
def test_it_is_lmertests_table_unless_that_depends_on_the_baseline(table, fixed):
    tests, expected = anova(fixed, TABLES[table]), IN_R[table][fixed]
    variables = [set(name.split(":")) for name in tests.index]
    for place, (name, found) in enumerate(tests.iterrows()):
        num_df, den_df, F = (expected[key][place] for key in ("num_df", "den_df", "F"))
        own = variables[place]
        if table == "empty" and any(
            own < other and {"a", "b"} <= other and ("x" in own) == ("x" in other)
            for other in variables
        ):
            assert np.isnan(found["F"]), name  # an average over the empty cell
        elif np.isclose(F, expected["reversed_F"][place], rtol=1e-4):
            assert_allclose(found[:3], [num_df, den_df, F], rtol=3e-3, err_msg=name)
        elif (fixed, name) not in UNMATCHED:
            assert found["F"] == pytest.approx(expected["joint_F"][name], abs=1e-3), name


@pytest.mark.parametrize(
    ("fixed", "held"),
    [("a + a:b:c", ["a"]), ("a + b + a:b:c", ["a", "b"]), ("(a + b) / c", ["a", "b"])],
)
def test_the_last_term_is_tested_for_all_that_it_adds(fixed, held):
    """The cells' means lie in the span of the earlier terms."""
    model, cells = fitted("0 + a:b:c"), ROWS[["c", "b", "a"]].drop_duplicates()
    earlier = pd.get_dummies(cells.sort_values(["c", "b", "a"])[held], dtype=float).to_numpy()
    contrasts = np.linalg.svd(earlier)[0][:, np.linalg.matrix_rank(earlier) :].T
    assert anova(fixed)["F"].iloc[-1] == pytest.approx(f_ratio(model, contrasts), rel=1e-6)


def f_ratio(model, contrasts):
    covariance, values = model.coef_covariance_.to_numpy()[1:, 1:], contrasts @ model.coef_
    return values @ np.linalg.solve(contrasts @ covariance @ contrasts.T, values) / len(values)


def test_without_an_intercept_the_first_factors_means_are_tested_against_zero():
    expected = f_ratio(fitted("0 + a:b"), np.tile(np.eye(3), 3))
    for fixed in ("0 + a * b", "0 + a / b"):
        assert anova(fixed).loc["a", "F"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("table", "fixed"), EXAMPLES)
def test_no_baseline_changes_a_test(table, fixed):
    rows = TABLES[table]
    orders = {"a": list("bca"), "b": list("ZXY"), "c": list("qp")}
    moved = rows.assign(**{name: pd.Categorical(rows[name], orders[name]) for name in orders})
    assert_allclose(anova(fixed, moved), anova(fixed, rows), rtol=1e-4)


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("coding", ["sum", "helmert", "poly"])
@pytest.mark.parametrize("fixed", ["a * b * x", "b / a", "x + a:x", "0 + a * b", "c + a:b"])
def test_no_coding_changes_a_test(table, coding, fixed):
    coded = re.sub(r"\b([abc])\b", rf"C(\1, contr.{coding})", fixed)
    assert_allclose(anova(coded, TABLES[table]), anova(fixed, TABLES[table]), rtol=1e-4)


def test_an_old_model_without_its_null_space_still_notices_an_empty_cell():
    model = fitted("a * b + x", TABLES["empty"])
    fit, schema = model._fit_, model._fit_.schema
    fixed = replace(schema.fixed, basis=replace(schema.basis, null_space=None))
    model._fit_ = replace(fit, schema=replace(schema, fixed=fixed))
    with pytest.warns(UserWarning, match="'a', 'b' cannot be tested"):
        tests = model.anova()
    assert tests["num_df"].tolist() == [2, 2, 1, 3]
    assert tests["F"].isna().tolist() == [True, True, False, False]


def test_plain_columns_are_tested_as_a_formulas_terms():
    model = MixedGLM(group_col="g").fit(ROWS[["a", "x", "b", "g"]], ROWS["y"])
    pd.testing.assert_frame_equal(model.anova(), anova("a + x + b"))


@pytest.mark.parametrize("unit", [1.0, 1e6, 1e-6])
def test_aliased_terms_are_tested_only_for_what_is_theirs_alone(unit):
    rows = ROWS.assign(cell=ROWS["a"] + ROWS["b"], twin=unit * ROWS["x"])
    with pytest.warns(UserWarning, match="'a', 'x', 'twin' cannot be tested"):
        tests = fitted("a + cell + x + twin + z", rows).anova()
    assert tests["num_df"].tolist() == [0, 6, 0, 0, 1]
    assert_allclose(anova("z + twin + x + cell + a", rows)[::-1], tests, rtol=1e-4)
    assert_allclose(tests.loc[["z", "cell"], "F"], anova("a / b + x + z")["F"][2:], rtol=1e-6)


def test_a_model_without_terms_has_an_empty_table():
    assert anova("1").shape == (0, 4)

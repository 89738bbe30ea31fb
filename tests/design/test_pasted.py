"""Formulas pasted from R get R's meaning, or a refusal that names the cause."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference.model_matrices import FORMULAS, RECORD, load
from support import CASES, quietly

from skmixed import MixedGLM
from skmixed.core import saving
from skmixed.design.predictors import encode_features
from skmixed.design.reading import read_design
from skmixed.design.roles import Roles
from skmixed.design.table import read_table

X, Y = CASES[0].data()
TABLE = X.assign(y=Y, code=np.arange(len(X)) % 3 * 10)


def design_of(formula, table=TABLE, **options):
    return read_design(MixedGLM(**options), table, None, None, Roles(formula))


def columns_of(block, table=TABLE):
    return np.column_stack(list(encode_features(block.features, read_table(table))))


@pytest.mark.parametrize(("source", "formula"), [(s, f) for s in FORMULAS for f in FORMULAS[s]])
def test_the_model_matrix_is_rs(source, formula):
    expected, table = json.loads(RECORD.read_text(encoding="utf-8"))[formula], load(source)
    family = "binomial" if formula.startswith(("cbind", "factor")) else "gaussian"
    with quietly():
        design = design_of(formula, table, family=family, missing="drop")
    fixed = saving.unpack(pickle.loads(pickle.dumps(saving.pack(design.schema.fixed))))
    probe = np.sin(1.0 + np.arange(len(design.y)))
    found = [probe.sum()] * fixed.intercept + list(probe @ columns_of(fixed, table.dropna()))
    assert_allclose(found, expected["columns"], rtol=1e-9, atol=1e-9)
    assert probe @ design.y == pytest.approx(expected["response"], rel=1e-9)
    if not re.search("treatment|SAS|base", formula):  # there R gives numbers, and we the levels
        for ours, theirs in zip(fixed.coef_names[::-1], expected["names"][::-1], strict=False):
            if level := re.search(r"(?<=[\w)])\[(.*?)\]$", ours.rpartition(":")[2]):
                written = theirs.lower().replace(", inf", ",inf")
                assert written.endswith((level[1].lower(), level[1].removesuffix(".0")))


@pytest.mark.parametrize("contrast", ["treatment", "SAS", "sum", "helmert", "poly"])
def test_the_coding_gives_the_columns_of_fixed_terms_and_slopes(contrast):
    factor, places = f"C(kind, contr.{contrast})", TABLE["kind"].map("pqr".index)
    schema = design_of(f"y ~ {factor} + ({factor} | g) + (0 + {factor} | code)").schema
    blocks = [schema.fixed, *(factor.blocks[0] for factor in schema.factors)]
    for block, skipped in zip(blocks, (1, 1, 0), strict=True):
        coding = block.features[0].variables[0].coding(skipped)
        assert coding.shape == (3, 3 - skipped)
        assert_array_equal(columns_of(block), coding[places])


def test_a_categorical_compares_and_converts_as_rs_factor_does():
    for categories in ([20, 5, 0, 10], ["20", "5", "0", "10"]):
        values = TABLE["code"].astype(type(categories[0]))
        table = TABLE.assign(code=pd.Categorical(values, categories))
        for term in ("I(code == 10)", "I('10' == code)", "I(code %in% c(10, 5))"):
            found = columns_of(design_of(f"y ~ {term}", table).schema.fixed, table)
            assert_array_equal(found[:, 0], TABLE["code"] == 10)
    table = TABLE.assign(code=pd.Categorical(TABLE["code"], [20, 5, 0, 10]))
    with pytest.warns(UserWarning, match=r"as.numeric\(as.character\(code"):
        fixed = design_of(
            "y ~ as.numeric(code) + as.numeric(as.character(code))", table
        ).schema.fixed
    expected = np.column_stack([TABLE["code"].map({20: 1, 0: 3, 10: 4}), TABLE["code"]])
    assert_array_equal(columns_of(fixed), expected)


def test_a_comparison_that_no_row_meets_warns():
    with pytest.warns(UserWarning, match="no row has.*'p'"):
        design_of("y ~ I(a * (kind != 'P'))")


def test_a_bar_on_the_left_is_not_taken_for_a_logical_or():
    with pytest.raises(ValueError, match="write cbind"):
        design_of("code | g ~ a")


def test_functions_after_the_bar():
    expected = design_of("y ~ (1 | g:kind)").rows.term.levels
    for grouping in (
        "interaction(g, kind, drop = TRUE)",
        "paste(factor(g), kind)",
        "factor(g:kind)",
    ):
        assert_array_equal(design_of(f"y ~ (1 | {grouping})").rows.term.levels, expected)


REFUSALS = {
    "ifelse(a > 0, a, NA)": "missing values",
    "is.na(a)": "missing values",
    "poly(a, degree)": "variables of a program",
    "bs(a, knots = mine)": "variables of a program",
    "relevel(kind, ref = q)": "Quote a level",
    "table$a": "without its table",
    "scale(a)[, 1]": "whole columns",
    "I(kind > 'p')": "no order",
    "as.numeric(kind)": r"factor\(kind\)",
    "log(factor(code))": "gives labels",
    "C(kind, Sum)": "contr.sum",
    "C(kind, contr.sum(4))": "has 3 levels",
    "C(kind, poly, 1)": "every contrast is used",
    "ordered(g)": "limit of degree",
    "factor(kind, labels = c('one', 'two'))": "3 levels and 2 labels",
    "cut(b, c(0.5, 1))": "outside its breaks",
    "cut(b, c(0, 0, 1))": "breaks must differ",
    "cr(b, knots = c(0.5, 0.5))": "repeated",
    "diag(a | g)": r"\(x \|\| g\)",
    "(1 | floor(b))": "grouping beforehand",
    "cbind(a, b)": "only on the left",
}


@pytest.mark.parametrize("term", REFUSALS)
def test_a_refusal_names_the_cause(term):
    with pytest.raises(ValueError, match=REFUSALS[term]) as caught:
        design_of(f"y ~ {term}")
    assert "not in X" not in str(caught.value)

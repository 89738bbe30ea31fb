"""Rewrites lme4.json and formulas.json: `python tests/reference/regenerate.py`.

Needs R with lme4, lmerTest, glmmTMB and jsonlite.
"""

import json
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
from catalog import CATALOG
from formulas import EXAMPLES

HERE = Path(__file__).parent


def fit_in_r(entry, folder):
    X, y = entry.load()

    parts = [X[[name]] for name in entry.features.split()]
    features = pd.concat(
        [X[[]], *(pd.get_dummies(p, drop_first=True, dtype=float) for p in parts)], axis=1
    )
    if entry.family != "gaussian":
        # Centring keeps glmer well conditioned, and changes only the intercept.
        features = features - features.mean()
    names = [f"x{index}" for index in range(features.shape[1])]
    table = features.set_axis(names, axis=1).assign(y=y, group=X[entry.group])
    response, terms = "y", ["1", *names]
    if entry.trials:
        table["trials"], response = X[entry.trials], "cbind(y, trials - y)"
    if entry.exposure:
        table["exposure"] = X[entry.exposure]
        terms.append("offset(exposure)")
    slope = names[list(features).index(entry.slope)] if entry.slope else "1"
    formula = f"{response} ~ {' + '.join(terms)} + ({slope} | group)"
    table.to_csv(folder / "data.csv", index=False)
    command = ["Rscript", HERE / "lme4.R", folder / "data.csv", formula, entry.family, "50"]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def fit_formulas(folder):
    for name, example in EXAMPLES.items():
        example.load().to_csv(folder / f"{name}.csv", index=False)
    models = pd.DataFrame(EXAMPLES.values()).assign(name=list(EXAMPLES))
    models.to_csv(folder / "models.csv", index=False)
    command = ["Rscript", HERE / "formulas.R", folder]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def write(name, fits):
    lines = [f'  "{key}": {json.dumps(fit)}' for key, fit in fits.items()]
    (HERE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write("lme4.json", {name: fit_in_r(entry, Path(folder)) for name, entry in CATALOG.items()})
        write("formulas.json", fit_formulas(Path(folder)))

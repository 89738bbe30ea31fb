"""Rewrites lme4.json. Needs R with lme4 and jsonlite: `python tests/reference/regenerate.py`."""

import json
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
from catalog import CATALOG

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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        lines = [
            f'  "{name}": {json.dumps(fit_in_r(entry, Path(folder)))}'
            for name, entry in CATALOG.items()
        ]
    (HERE / "lme4.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

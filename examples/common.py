"""What the examples, studies and benchmarks share: options, data and tables."""

import argparse
import json
import os
import shutil
import subprocess
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from joblib import Parallel, delayed


def options(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--small", action="store_true", help="a quick run at a small size")
    parser.add_argument("--output", type=Path, default=Path("build"), help="folder for pictures")
    return parser.parse_args()


def private_data(name: str) -> pd.DataFrame | None:
    """A table from the folder in SKMIXED_DATA; docs/studies.md says where each is published."""
    path = Path(os.environ.get("SKMIXED_DATA", "")) / f"{name}.csv"
    if path.is_file():
        return pd.read_csv(path)
    print(f"{path.name} is not in the folder named by SKMIXED_DATA.\n")
    return None


def in_r(package: str, function: str, tables: list[pd.DataFrame]) -> list[Any] | None:
    """An R function's numbers for each table; None without R or the package."""
    if os.environ.get("SKMIXED_NO_PEERS") or not shutil.which("Rscript"):
        return None
    script = f"""suppressMessages(library({package})); options(warn = -1)
        found <- lapply(jsonlite::read_json("tables.json", TRUE, simplifyDataFrame = FALSE,
          simplifyMatrix = FALSE), function(d) suppressMessages(({function})(as.data.frame(d))))
        jsonlite::write_json(found, "found.json", digits = I(12), na = "null")"""
    with TemporaryDirectory() as folder:
        Path(folder, "tables.json").write_text(json.dumps([t.to_dict("list") for t in tables]))
        Path(folder, "script.R").write_text(script)
        if subprocess.run(["Rscript", "script.R"], cwd=folder).returncode:
            return None
        return json.loads(Path(folder, "found.json").read_text())


def save(figure: Any, folder: Path, name: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / name, dpi=110)
    print(f"Wrote {folder / name}")


def show(title: str, table: pd.DataFrame) -> None:
    """Print a table as Markdown."""

    def text(value: Any) -> str:
        if not isinstance(value, float):
            return str(value).replace("|", "\\|")
        return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"

    table = table.reset_index() if any(table.index.names) else table
    lines = [[" ".join(map(str, c)).strip() if isinstance(c, tuple) else text(c) for c in table]]
    lines += [["---"] * table.shape[1], *(map(text, row) for row in table.itertuples(index=False))]
    print(
        f"### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), "", sep="\n", flush=True
    )


def repeat(trial: Callable[..., list[dict]], settings: Iterable[tuple]) -> pd.DataFrame:
    """Every trial's rows, on all cores. A study keeps every fit, whether or not it warns."""

    def quiet(setting: tuple) -> list[dict]:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return trial(*setting)

    results = Parallel(n_jobs=-1)(delayed(quiet)(setting) for setting in settings)
    return pd.DataFrame([row for rows in results for row in rows])

"""Every benchmark, beside whichever peers are installed: python -m examples.benchmarks"""

import argparse
import platform
from importlib.metadata import version

from examples.benchmarks import (
    cloning,
    components,
    families,
    gaussian,
    headlines,
    hierarchies,
    learner,
    mixed_glm,
    mixtures,
    ratings,
    spatial,
    workload,
)
from examples.benchmarks.harness import PYTHON_PEERS, R_PEERS, installed

PARTS = {
    "headlines": headlines.run,
    "gaussian": gaussian.run,
    "hierarchies": hierarchies.run,
    "mixed-glm": mixed_glm.run,
    "ratings": ratings.run,
    "components": components.run,
    "learner": learner.run,
    "families": families.run,
    "mixtures": mixtures.run,
    "spatial": spatial.run,
    "spatial-families": spatial.other_families,
    "cloning": cloning.run,
    "workload": workload.run,
    "start-up": workload.start_up,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="run these parts")
    parser.add_argument("--small", action="store_true", help="a quick run at a small size")
    arguments = parser.parse_args()
    versions = [f"{name} {version(name)}" for name in ("skmixed", "numpy", "numba", "scikit-learn")]
    print(f"Python {platform.python_version()}, {', '.join(versions)}.")
    missing = [peer for peer in (*R_PEERS, *PYTHON_PEERS) if not installed(peer)]
    print(f"Missing peers: {', '.join(missing) or 'none'}.\n", flush=True)
    for part in arguments.only:
        PARTS[part](arguments.small)

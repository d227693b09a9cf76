"""What the long studies share: their command line, and a folder from which they resume."""

import argparse
import re
from pathlib import Path

import pymc_scr as scr


def arguments(description, names):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--only", nargs="+", choices=list(names), default=list(names), metavar="NAME"
    )
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--folder", type=Path, default=Path(__file__).parent / "results")
    return parser.parse_args()


def run(args, name, scenarios, models, replicates, **options):
    folder = args.folder / re.sub(r"\W+", "-", name)
    replicates = args.replicates or replicates
    return scr.run_study(
        scenarios, models, replicates, folder=folder, workers=args.workers, **options
    )

"""Run every notebook's code with short chains and few replicates, all in this process."""

import json
import logging
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pymc as pm

import pymc_scr as scr

sample, run_study, goodness_of_fit = pm.sample, scr.run_study, scr.goodness_of_fit
SHORT = {"draws": 40, "tune": 40, "chains": 1, "nuts_sampler": "pymc"}
pm.sample = lambda *_, **options: sample(**options | SHORT)
scr.run_study = lambda scenarios, models, _, **options: run_study(
    scenarios, models, 2, workers=1, **options
)
scr.goodness_of_fit = lambda idata: goodness_of_fit(idata, draws=20)
warnings.simplefilter("ignore", scr.SCRWarning)
logging.getLogger("pymc").setLevel(logging.ERROR)

paths = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
assert paths, "There are no notebooks."
for path in paths:
    start, names = time.perf_counter(), {"print": lambda *_: None}
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            assert cell["execution_count"], f"{path.name} must be stored with its outputs."
            exec(compile("".join(cell["source"]), path.name, "exec"), names)
    plt.close("all")
    print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)

"""Which agent suits a table, and which of its columns matter? Here the table is scikit-learn's diabetes data."""

from pathlib import Path

import pandas as pd
from sklearn.datasets import load_diabetes

from estc_gym import bench

out = Path("results/diabetes")
out.mkdir(parents=True, exist_ok=True)
# Saved as a German spreadsheet would save it; the reader works that out.
load_diabetes(as_frame=True, scaled=False).frame.to_csv(out / "patients.csv", sep=";", decimal=",", index=False)

# Of ten patients a round, pick the one whose disease will progress most.
table = {"data": out / "patients.csv", "target": "target", "categorical": ["sex"], "horizon": 300}
summary = bench.compare("SelectionBandit-v1", env_args=table, runs=3, out=out, progress=True)
print(summary[["agent", "regret", "regret_low", "regret_high"]].round())
print(pd.read_csv(out / "features.csv")[["agent", "feature", "effect"]].head())
print(f"The whole report is {out / 'report.html'}")

"""Places in real data that were left alone, judged as they are and with a known effect planted.

python -m benchmarks.evaluation             Chicago's 2017, in about six minutes; nothing is timed
python -m benchmarks.evaluation training    the cities and years on which the method was chosen
python -m benchmarks.evaluation speed       time and memory, beside a fit's
"""

import logging
import sys

import numpy as np
import pandas as pd

from benchmarks.common import print_table
from benchmarks.evaluation import speed
from benchmarks.evaluation.placebos import CHOOSERS, TEST, TRAINING, placebos
from benchmarks.evaluation.trials import LEVEL, REMOVED, trial
from pyquad.errors import InputError

LARGE = 400  # events expected


def run(settings):
    rng, records, refused = np.random.default_rng(0), [], 0
    for setting in settings:
        for placebo in placebos(setting):
            try:
                records += trial(placebo, rng)
            except InputError:
                refused += 1
    print(f"Left out, as refused or without controls: {refused}.\n")
    return pd.DataFrame(records)


def report(records):
    records = records.assign(found=records.p <= 1 - LEVEL, large=records.expected >= LARGE)
    methods = [(name, dict(list(rows.groupby("scenario")))) for name, rows in by(records, "method")]
    null = methods[0][1]["placebo"]
    print(f"{len(null)} placebos, of which {null.large.sum()} expect {LARGE} events or more.\n")
    print_table(
        ["Method", "Significant", "as a fall", "in the ring", *CHOOSERS],
        [[name, *_false_alarms(of["placebo"])] for name, of in methods],
    )
    print_table(
        ["Method", "Found", "at equal false alarms", "Covered", "Moved", "or may have"],
        [[name, *_power(**of)] for name, of in methods],
    )
    print_table(
        ["Class", "Placebos", "Significant", "Mean ratio", "Large", "Found"],
        [
            (
                name.capitalize(),
                len(rows),
                rows.found.sum(),
                f"{rows.ratio.mean():.2f}",
                *_found(of),
            )
            for (name, rows), (_, of) in zip(
                by(null, "category"), by(methods[0][1]["removed"], "category"), strict=True
            )
        ],
    )


def by(records, column):
    return records.groupby(column, sort=False)


def _false_alarms(rows):
    shares = rows.found, rows.found & (rows.ratio < 1), rows.ring_p <= 1 - LEVEL
    ratios = by(rows, "chooser").ratio.agg(["mean", "sem"]).loc[list(CHOOSERS)].to_numpy()
    return *(f"{share.mean():.1%}" for share in shares), *(f"{m:.2f} ± {e:.2f}" for m, e in ratios)


def _power(placebo, removed, moved):
    placebo, removed, moved = (rows[rows.large] for rows in (placebo, removed, moved))
    fell = removed.ratio < 1
    # In hindsight, the bar that only 5% of this method's own placebos pass.
    bar = placebo.p.quantile(1 - LEVEL)
    shares = (
        fell & removed.found,
        fell & (removed.p < bar),
        (removed.low <= 1 - REMOVED) & (removed.high >= 1 - REMOVED),
        moved.next_door == "moved",
        moved.next_door.str.endswith("moved"),
    )
    return [f"{share.mean():.0%}" for share in shares]


def _found(removed):
    return removed.large.sum(), (removed.large & removed.found & (removed.ratio < 1)).sum()


if __name__ == "__main__":
    logging.getLogger("pyquad").setLevel(logging.ERROR)
    if sys.argv[1:] == ["speed"]:
        speed.main()
    else:
        report(run(TRAINING if sys.argv[1:] == ["training"] else TEST))

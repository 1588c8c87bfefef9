"""The time and memory of `publish`, beside a default fit with the same arguments.

python -m benchmarks.publishing.speed
"""

import json
import logging

import pyquad
from benchmarks import released
from benchmarks.accuracy import crimes
from benchmarks.common import best_times, data_folder, print_table, scratch_server
from benchmarks.publishing.chicago import BOUNDARY

YEAR = {"since": "2016", "until": "2017"}

# A process begins with its parent's ru_maxrss, but not with its VmHWM.
ALONE = """
import json, pathlib, re, sys, pyquad
with pyquad.connect(sys.argv[1]) as db:
    db.publish("crimes", **json.loads(sys.argv[2]))
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


def row(url: str, db: pyquad.Database, name: str, chosen: dict) -> list[str]:
    chosen = chosen | {"within": str(data_folder() / BOUNDARY)}
    reports = []

    def publish() -> None:
        db.sql("DELETE FROM pyquad.releases")  # or else it would be a repeat
        reports.append(db.publish("crimes", **chosen))

    seconds = best_times({"fit": lambda: db.fit("crimes", **chosen), "publish": publish}, 3)
    db.sql("DELETE FROM pyquad.releases")
    kilobytes = int(released.run(released.ROOT, ALONE, url, json.dumps(chosen)))
    times = [f"{seconds['fit']:.2f}", f"{seconds['publish']:.2f}"]
    ratio = f"{seconds['publish'] / seconds['fit']:.2f}"
    return [name, f"{reports[0].events:,}", *times, ratio, f"{kilobytes * 1.024e-3:,.0f} MB"]


def main() -> None:
    logging.disable(logging.WARNING)
    requests = {
        "Homicides of 2016": YEAR | {"where": {"category": "HOMICIDE"}},
        "Robberies of 2016": YEAR | {"where": {"category": "ROBBERY"}},
        "2016 by its 33 categories": YEAR
        | {"by": "category", "where": {"category": list(crimes(2016))}},
        "All of 2015 to 2017": {},
    }
    with scratch_server() as url, pyquad.connect(url) as db:
        db.load(str(data_folder() / "chicago/crimes_201?.csv.gz"), "crimes")
        db.connection.execute("VACUUM ANALYZE")
        rows = [row(url, db, name, chosen) for name, chosen in requests.items()]
    print_table(["Events", "Number", "Fit (s)", "Publish (s)", "Ratio", "Peak memory"], rows)


if __name__ == "__main__":
    main()

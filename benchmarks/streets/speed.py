"""The time and memory of `streets`: against a fit, against spatstat, and on a larger network."""

from functools import partial

import pandas as pd

from benchmarks.common import best_times, print_table
from benchmarks.memory import command_cost
from benchmarks.streets import peers
from benchmarks.streets.cities import chicago, leeds

YEARS = range(2009, 2012)
SEARCHED_METRES = 25, 400
COPIES, APART_METRES = 10, 40_000


def speed(db):
    crimes, crashes = chicago(db), leeds(db)
    rank = partial(db.streets, "crimes", crimes.network)
    times = best_times(
        {
            "fit": partial(db.fit, "crimes", by="category"),
            "all crimes": rank,
            "robberies": partial(rank, where="category=ROBBERY"),
        },
        rounds=2,
    )
    table = [
        [f"Chicago, three years, {name}", times[name], "A fit by category", times["fit"]]
        for name in ("all crimes", "robberies")
    ]

    pieces = partial(crashes.ranked, db, YEARS, piece=25)
    earlier = crashes.events(db, YEARS)
    _, searched = peers.spatstat(crashes, pieces()[0], earlier, "search", SEARCHED_METRES)
    ours = best_times({"": pieces}, rounds=2)[""]
    table.append(["Leeds, every piece", ours, "spatstat's search and estimate", float(searched)])

    rivals = {copies: _side_by_side(db, crashes, copies) for copies in (COPIES, COPIES**2)}
    small, large = best_times(rivals, rounds=2).values()
    table.append([f"{COPIES**2} copies of Leeds", large, f"{COPIES} copies", small])
    rows = [[a, f"{s:.1f}", b, f"{t:.1f}", f"{s / t:.3g}"] for a, s, b, t in table]
    print_table(["Ranking", "Seconds", "Against", "Seconds", "Ratio"], rows)
    command = "streets", "crimes", "--network", str(crimes.network), "--all", "--json"
    for more in ((), ("--where", "category=ROBBERY")):
        print(*more, f"{command_cost(db.connection.info.dsn, *command, *more)[1]:,.0f} MB")


def _side_by_side(db, city, copies):
    """Lay copies of a city's streets and events in a square, and give the call that ranks them."""
    shifts = [[APART_METRES * n for n in divmod(copy, COPIES)] for copy in range(copies)]
    lines = pd.concat([city.lines.translate(*shift) for shift in shifts], ignore_index=True)
    events = city.events(db, YEARS)
    points = pd.concat([events.translate(*shift) for shift in shifts]).to_crs(4326)
    days = pd.to_datetime(pd.concat([events.day] * copies)).to_numpy()
    frame = pd.DataFrame({"lon": points.x.to_numpy(), "lat": points.y.to_numpy(), "date": days})
    db.load(frame, f"copies-{copies}", replace=True)
    return partial(db.streets, f"copies-{copies}", lines, reach=20)

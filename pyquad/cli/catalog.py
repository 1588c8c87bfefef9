"""Commands that list and remove what is stored."""

from typing import Annotated

import typer

from pyquad import Database, Table, connect
from pyquad._util.wording import counted
from pyquad.cli import options, output, periods
from pyquad.cli.options import argument, option
from pyquad.errors import InputError

app = typer.Typer()


@app.command("members", hidden=True)
@app.command("densities", hidden=True)
@app.command()
def ls(
    collection: Annotated[
        str | None, argument("COLLECTION", "List this collection's densities instead.")
    ] = None,
    labels: options.Labels = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """List the datasets and collections."""
    with connect(db) as database:
        if collection is None and not labels:
            _overview(database, as_json)
            return
        wanted = options.pairs(labels, "--label")
        found = database.tables.densities(collection, wanted)
        if collection is not None and not found.rows:
            database.names(collection, wanted)
    if not as_json:
        listed = found.without({"labels", "params"})
        found = periods.shown(listed, "total", "events", periods.of_each(found))
    output.table(found, as_json=as_json)


@app.command()
def drop(
    name: Annotated[str | None, argument("NAME", "A density to remove.")] = None,
    collection: Annotated[str | None, option("NAME", "Remove all its densities.")] = None,
    dataset: Annotated[str | None, option("NAME", "Remove its events. Its densities stay.")] = None,
    watch: Annotated[str | None, option("NAME", "Remove this watch with its alarms.")] = None,
    alarms: Annotated[
        list[int] | None,
        option("N", "With --watch: remove only this alarm. May be repeated.", "--alarm"),
    ] = None,
    result: Annotated[str | None, option("NAME", "Remove this stored result.")] = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Remove a density, collection, dataset, watch, alarm or result."""
    given = {"density": name, "collection": collection, "dataset": dataset, "watch": watch}
    given["result"] = result
    chosen = {kind: target for kind, target in given.items() if target is not None}
    numbers = sorted(set(alarms or []))
    if numbers and watch is None:
        raise InputError("--alarm goes with --watch NAME.")
    if not chosen:
        raise InputError("Name a density, or give --collection, --dataset, --watch or --result.")
    with connect(db) as database, database.transaction():
        if name is not None:
            _check_not_a_whole(database, name)
            database.drop(name)
        if collection is not None:
            database.drop_collection(collection)
        if dataset is not None:
            database.drop_dataset(dataset)
        if watch is not None:
            _drop_from_watch(database, watch, numbers)
        if result is not None:
            database.drop_result(result)
    parts = {"watch": f"{counted(len(numbers), 'alarm')} of "} if numbers else {}
    lines = [f"Removed {parts.get(kind, '')}the {kind} {chosen[kind]}." for kind in chosen]
    output.result(given | {"alarms": numbers}, "\n".join(lines), as_json=as_json)


def _drop_from_watch(database: Database, watch: str, alarms: list[int]) -> None:
    for number in alarms:
        database.drop_alarm(watch, number)
    if not alarms:
        database.drop_watch(watch)


def _check_not_a_whole(database: Database, name: str) -> None:
    """Only a flag removes more than one density."""
    kinds = database.kinds(name)
    flags = [f"--{kind}" for kind in ("collection", "dataset", "watch", "result") if kind in kinds]
    if flags and "density" not in kinds:
        raise InputError(f"{name!r} is no single density: put {' or '.join(flags)} before it.")


def _overview(database: Database, as_json: bool) -> None:
    tables = {"dataset": database.tables.datasets(), "collection": database.tables.collections()}
    if as_json:
        print(output.to_json({f"{kind}s": table.to_records() for kind, table in tables.items()}))
        return
    collections = tables["collection"]
    covered = {name: database.union_of(name).period for name, *_ in collections.rows}
    tables["collection"] = periods.shown(collections, "total", "events", covered)
    filled = [Table([kind, *t.columns[1:]], t.rows) for kind, t in tables.items() if t.rows]
    for table in filled:
        output.table(table, as_json=False)
        print(end="" if table is filled[-1] else "\n")
    if not filled:
        output.note("Nothing is stored yet: try pyquad load FILE, or pyquad demo.")

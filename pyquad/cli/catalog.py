"""Commands that list and remove what is stored."""

from typing import Annotated

import typer

from pyquad.cli import options, output
from pyquad.client import Database, connect
from pyquad.client.session import Table
from pyquad.errors import InputError

app = typer.Typer()


@app.command()
def ls(
    collection: Annotated[
        str | None, typer.Argument(help="List this collection's densities instead.")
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
        found = database._densities(collection, options.pairs(labels, "--label"))
    output.table(found if as_json else found.without({"labels", "params"}), as_json=as_json)


@app.command()
def drop(
    name: Annotated[str | None, typer.Argument(help="A density to remove.")] = None,
    collection: Annotated[
        str | None, typer.Option(metavar="NAME", help="Remove all densities of this collection.")
    ] = None,
    dataset: Annotated[
        str | None, typer.Option(metavar="NAME", help="Remove this dataset. Its densities stay.")
    ] = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Remove a density, a collection or a dataset."""
    given = {"density": name, "collection": collection, "dataset": dataset}
    chosen = {kind: target for kind, target in given.items() if target is not None}
    if not chosen:
        raise InputError("Name a density, or give --collection NAME or --dataset NAME.")
    with connect(db) as database, database.transaction():
        if name is not None:
            database.drop(name)
        if collection is not None:
            database.drop_collection(collection)
        if dataset is not None:
            database.drop_dataset(dataset)
    text = "\n".join(f"Removed the {kind} {target}." for kind, target in chosen.items())
    output.result(chosen, text, as_json=as_json)


def _overview(database: Database, as_json: bool) -> None:
    tables: dict[str, Table] = {
        "datasets": database.query(
            """SELECT name AS dataset, events, first_time, last_time, timezone
               FROM pyquad.datasets ORDER BY name"""
        ),
        "collections": database._collections(),
    }
    if as_json:
        print(output.to_json({kind: table.records() for kind, table in tables.items()}))
        return
    filled = [table for table in tables.values() if table.rows]
    for table in filled:
        output.table(table, as_json=False)
        print(end="" if table is filled[-1] else "\n")
    if not filled:
        output.note("Nothing is stored yet: try pyquad load FILE, or pyquad demo.")

"""Files and portals in, batches of events out. Loaders know nothing of estimators or databases.

Sources give rows as text:

    source          what a source must do, and what a load asks of it
    files/          CSV, JSON, spreadsheets, Parquet and GIS files, packed or not
    portals/        open-data portals and files on the web
    data_frames     pandas, Polars, Arrow and arrays

The pipeline makes events of them:

    events/         recognising a table's columns; turning each row into an event or a reject
    positions/      finding and reading the coordinates
    times/          finding and reading the times

Both use `batches`, `column_names` with its `glossary`, `numbers` and `limits`. What is not an event
is read whole:

    features        shapes and their columns, in any form, with `shape_column` to find them
    regions         named places, and the one that each event is in
    exposure        residents and the like, with `amounts` to read them and `joining` by a key
    covariates/     what is known about the ground, for an estimator
"""

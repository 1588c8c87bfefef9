/* The functions that read stored densities, from a cursor that the SQL has opened. */
#include "values.h"

#include "lib/stringinfo.h"

typedef struct { int64_t last_page; StringInfoData tiles, edges, levels; } Pages;

static void add_step(Pages *pages, double edge, double level)
{
    appendBinaryStringInfo(&pages->edges, (const char *) &edge, sizeof edge);
    appendBinaryStringInfo(&pages->levels, (const char *) &level, sizeof level);
}

static Numbers numbers_in(StringInfo list)
{
    return (Numbers) {(double *) list->data, list->len / (int) sizeof(double)};
}

/* A step that began before the page is added only if the pages so far have not carried it here. */
static void take_page(void *state, Datum *row, bool *is_null)
{
    enum { PAGE, EDGES, LEVELS, TILES };
    Pages *pages = state;
    require_values(is_null, 4);
    Numbers edges = read_numbers(row[EDGES]), levels = read_numbers(row[LEVELS]), known = numbers_in(&pages->levels);
    Keys tiles = read_keys(row[TILES]);
    REQUIRE(edges.count == levels.count && edges.count > 0, "its arrays differ in length");
    pages->last_page = checked_tile(DatumGetInt64(row[PAGE]));
    double start = (double) first_cell(pages->last_page);
    if (known.count == 0 && start > 0)
        add_step(pages, 0, 0);
    if (edges.at[0] >= start || levels.at[0] != (known.count ? known.at[known.count - 1] : 0))
        add_step(pages, start, levels.at[0]);
    appendBinaryStringInfo(&pages->edges, (const char *) (edges.at + 1), (edges.count - 1) * (int) sizeof(double));
    appendBinaryStringInfo(&pages->levels, (const char *) (levels.at + 1), (edges.count - 1) * (int) sizeof(double));
    appendBinaryStringInfo(&pages->tiles, (const char *) tiles.at, tiles.count * (int) sizeof(int64_t));
}

/* Rows of (page, edges, levels, tiles), in order, and whether they are a base's. NULL if there are none. */
FUNCTION(joined_pages)
{
    bool is_base = PG_GETARG_BOOL(1);
    Pages pages = {0};
    initStringInfo(&pages.tiles);
    initStringInfo(&pages.edges);
    initStringInfo(&pages.levels);
    read_rows(PG_GETARG_DATUM(0), (Oid[]) {INT8OID, FLOAT8ARRAYOID, FLOAT8ARRAYOID, INT8ARRAYOID}, 4, take_page, &pages);
    Numbers levels = numbers_in(&pages.levels);
    if (levels.count == 0)
        PG_RETURN_NULL();
    if (is_base || levels.at[levels.count - 1] > 0)
        add_step(&pages, (double) end_cell(pages.last_page), 0);
    Surface s = {
        {(int64_t *) pages.tiles.data, pages.tiles.len / (int) sizeof(int64_t)}, {0},
        numbers_in(&pages.edges), numbers_in(&pages.levels)};
    EACH(i, is_base ? s.tiles.count : 0)
        ((int64_t *) pages.tiles.data)[i] -= LOWERED;
    EACH(i, is_base ? s.edges.count : 0)
        ((double *) pages.edges.data)[i] -= BASE_DEPTH;
    return density_datum(fcinfo, (Density) {.own = s, NAN});
}

static void take_terms(void *terms, Datum *row, bool *is_null)
{
    require_values(is_null, 3);
    Keys tiles = read_keys(row[0]);
    Numbers heights = read_numbers(row[1]);
    add_terms(terms, tiles, heights, DatumGetFloat8(row[2]));
}

/* Rows of (tiles, heights, weight). */
FUNCTION(sum_of_rows)
{
    Tally terms = {0};
    read_rows(PG_GETARG_DATUM(0), (Oid[]) {INT8ARRAYOID, FLOAT8ARRAYOID, FLOAT8OID}, 3, take_terms, &terms);
    return measure_datum(fcinfo, merged(&terms, PG_GETARG_FLOAT8(1)));
}

static void take_sizes(void *state, Datum *row, bool *is_null)
{
    Tally *known = state;
    require_values(is_null, 2);
    Keys tiles = read_keys(row[0]);
    Numbers sizes = read_numbers(row[1]);
    REQUIRE(sizes.count == tiles.count, "its arrays differ in length");
    EACH(i, tiles.count) {
        int position = tally(known, tiles.at[i], 0);
        known->sums.at[position].value = fmax(known->sums.at[position].value, sizes.at[i]);
    }
}

/* Rows of (tiles, sizes). */
FUNCTION(distinct_sizes)
{
    Tally known = {0};
    read_rows(PG_GETARG_DATUM(0), (Oid[]) {INT8ARRAYOID, FLOAT8ARRAYOID}, 2, take_sizes, &known);
    return measure_datum(fcinfo, tallied(&known));
}

typedef struct { Shares *shares; double rounding; FunctionCallInfo call; } Measuring;

static void take_factor(void *state, Datum *row, bool *is_null)
{
    require_values(is_null, 4);
    add_factor(((Measuring *) state)->shares, DatumGetInt64(row[0]), DatumGetInt64(row[1]),
               read_keys(row[2]), read_numbers(row[3]));
}

static void take_measure(void *state, Datum *row, bool *is_null)
{
    Measuring *m = state;
    require_values(is_null, 2);
    Numbers masses = masses_under(m->shares, read_keys(row[0]), read_numbers(row[1]), m->rounding);
    Datum list = numbers_datum(masses);
    put_row(m->call, &list);
    pfree(DatumGetPointer(list));
    pfree((void *) masses.at);
}

/* Rows of (id, parent, tiles, heights), then rows of (tiles, sizes): a list of masses for each of those. */
FUNCTION(masses_under)
{
    Measuring m = {new_shares(), PG_GETARG_FLOAT8(2), fcinfo};
    begin_rows(fcinfo, (Oid[]) {FLOAT8ARRAYOID}, 1);
    read_rows(PG_GETARG_DATUM(0), (Oid[]) {INT8OID, INT8OID, INT8ARRAYOID, FLOAT8ARRAYOID}, 4, take_factor, &m);
    read_rows(PG_GETARG_DATUM(1), (Oid[]) {INT8ARRAYOID, FLOAT8ARRAYOID}, 2, take_measure, &m);
    PG_RETURN_NULL();
}

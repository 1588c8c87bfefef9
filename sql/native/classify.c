/* The functions that rank stored densities, from cursors on their pages: at one point, and at many. */
#include "values.h"

#include "lib/stringinfo.h"
#include "utils/float.h"

/* The likeliest densities so far. Those under the bar cannot be among them. */
typedef struct {
    double cell, sum, bar;
    int top;
    Tally parents;
    StringInfoData candidates;
} Shortlist;

static int likeliest_first(const void *left, const void *right, void *unused)
{
    const Candidate *a = left, *b = right;
    int order = float8_cmp_internal(b->intensity, a->intensity);
    return order ? order : (a->id > b->id) - (a->id < b->id);
}

static int keep_likeliest(Shortlist *r)
{
    int count = r->candidates.len / (int) sizeof(Candidate);
    qsort_interruptible(r->candidates.data, (size_t) count, sizeof(Candidate), likeliest_first, NULL);
    if (count >= r->top)
        r->bar = ((Candidate *) r->candidates.data)[(count = r->top) - 1].intensity;
    r->candidates.len = count * (int) sizeof(Candidate);
    return count;
}

/* NaN if the parent's page was not among the rows. */
static double parent_level(Shortlist *r, Datum id)
{
    int known = r->parents.sums.count, position = tally(&r->parents, DatumGetInt64(id), 0);
    return position < known ? r->parents.sums.at[position].value : NAN;
}

static void take_candidate(void *state, Datum *row, bool *is_null)
{
    enum { ID, PAGE, TOTAL, EDGES, LEVELS, COLLECTION, BASE, PARENT };
    Shortlist *r = state;
    REQUIRE(!is_null[ID] && !is_null[EDGES] && !is_null[LEVELS], "a part of it is NULL");
    Candidate c = {DatumGetInt64(row[ID]), level_at(read_numbers(row[EDGES]), read_numbers(row[LEVELS]), r->cell)};
    if (c.id < 0) {
        tally(&r->parents, c.id, c.value);
        return;
    }
    if (!is_null[PARENT])
        c.value = times(parent_level(r, row[PARENT]), c.value);
    if (!is_null[BASE])
        c.value *= parent_level(r, row[BASE]);
    c.intensity = is_null[TOTAL] ? NAN : DatumGetFloat8(row[TOTAL]) * c.value;
    if (c.value == 0 || c.intensity == 0)
        return;
    r->sum += c.intensity;
    if (!(c.intensity < r->bar))
        appendBinaryStringInfo(&r->candidates, (char *) &c, sizeof c);
    if (r->candidates.len / (int) sizeof c / 2 > r->top + INT64_C(16))
        keep_likeliest(r);
}

/* Rows of packed_steps: the parents', then the densities'. NaN tells of a missing total or parent. */
FUNCTION(ranked)
{
    const Oid columns[] = {
        INT8OID, INT8OID, FLOAT8OID, FLOAT8ARRAYOID, FLOAT8ARRAYOID, TEXTOID, INT8OID, INT8OID,
        INT8ARRAYOID, FLOAT8ARRAYOID};
    Shortlist r = {(double) PG_GETARG_INT64(2), .top = Max(PG_GETARG_INT32(3), 1)};
    initStringInfo(&r.candidates);
    begin_rows(fcinfo, (Oid[]) {INT8OID, FLOAT8OID, FLOAT8OID}, 3);
    read_rows(PG_GETARG_DATUM(0), columns, lengthof(columns), take_candidate, &r);
    read_rows(PG_GETARG_DATUM(1), columns, lengthof(columns), take_candidate, &r);
    int count = keep_likeliest(&r);
    EACH(i, count) {
        Candidate c = ((Candidate *) r.candidates.data)[i];
        put_row(fcinfo, (Datum[]) {Int64GetDatum(c.id), Float8GetDatum(c.value), Float8GetDatum(c.intensity / r.sum)});
    }
    PG_RETURN_NULL();
}

/* As pyquad._prior says it. */
static const char NO_PRIOR[] =
    "A density of this collection has no total, as is the case for an intersection, so it has no "
    "prior: filter it out by labels, or save it in another collection.";

typedef struct { Ranking *ranking; const Surface *parents; int parent_count; } Contest;

static const Surface *parent_at(const Contest *contest, Datum position)
{
    int number = DatumGetInt32(position);
    REQUIRE(number >= 0 && number <= contest->parent_count, "its parent is missing");
    return number > 0 ? &contest->parents[number - 1] : NULL;
}

static void take_page(void *state, Datum *row, bool *is_null)
{
    enum { GROUP, CANDIDATE, PAGE, TOTAL, EDGES, LEVELS, PARENT, BASE };
    Contest *contest = state;
    require_values(is_null, 8);
    rank_page(contest->ranking, DatumGetInt64(row[GROUP]), DatumGetInt64(row[CANDIDATE]),
              DatumGetFloat8(row[TOTAL]), DatumGetInt64(row[PAGE]),
              (Surface) {.edges = read_numbers(row[EDGES]), .levels = read_numbers(row[LEVELS])},
              parent_at(contest, row[PARENT]), parent_at(contest, row[BASE]));
}

FUNCTION(ranked_points)
{
    enum { PAGES, PARENTS, COMMON, NAMES, LABELS, IDS, CELLS, GROUPS, TOP };
    const Oid columns[] = {INT8OID, INT8OID, INT8OID, FLOAT8OID, FLOAT8ARRAYOID, FLOAT8ARRAYOID, INT4OID, INT4OID};
    Items names = read_items(PG_GETARG_DATUM(NAMES)), labels = read_items(PG_GETARG_DATUM(LABELS));
    Items ids = read_items(PG_GETARG_DATUM(IDS));
    Numbers cells = read_numbers(PG_GETARG_DATUM(CELLS));
    Surface common = read_unchecked(PG_GETARG_DATUM(COMMON)).own;
    Contest contest = {new_ranking(cells, read_keys(PG_GETARG_DATUM(GROUPS)), PG_GETARG_INT32(TOP))};
    contest.parents = read_factors(PG_GETARG_DATUM(PARENTS), &contest.parent_count);
    REQUIRE(contest.parents || contest.parent_count == 0, "its parent is missing");
    REQUIRE(ids.count == cells.count && names.count == labels.count, "its arrays differ in length");
    begin_rows(fcinfo, (Oid[]) {INT8OID, TEXTOID, JSONBOID, FLOAT8OID, FLOAT8OID}, 5);
    read_rows(PG_GETARG_DATUM(PAGES), columns, lengthof(columns), take_page, &contest);
    if (common.edges.count > 0 && common.edges.at[0] < 0)
        rank_on_base(contest.ranking, common);
    EACH(point, cells.count) {
        Candidates best = likeliest(contest.ranking, point);
        if (best.count > 0 && isnan(best.sum))
            ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("%s", NO_PRIOR));
        EACH(i, best.count) {
            Candidate c = best.at[i];
            REQUIRE(c.id >= 1 && c.id <= names.count, "it has no name");
            put_row_with_nulls(
                fcinfo,
                (Datum[]) {ids.at[point], names.at[c.id - 1], labels.at[c.id - 1],
                           Float8GetDatum(c.value), Float8GetDatum(c.intensity / best.sum)},
                (bool[]) {ids.is_null[point], names.is_null[c.id - 1], labels.is_null[c.id - 1], false, false});
        }
    }
    PG_RETURN_NULL();
}

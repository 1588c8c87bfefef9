/* The functions that sql/core/96_native.sql declares. All are STRICT. */
#include "values.h"

#include "utils/builtins.h"

PG_MODULE_MAGIC;

/* The SQL looks for this text in the file before it loads it: see pyquad._library_mark. */
static const char MARK[] = "pyquad kernel 5 for PostgreSQL " PG_MAJORVERSION ".";

#define DENSITY_ARGUMENT(name, position) \
    Density name = read_density(PG_GETARG_DATUM(position)); \
    if (name.own.tiles.at == NULL) \
        PG_RETURN_NULL()

#define RETURN_SURFACE(surface, weight) return density_datum(fcinfo, (Density) {.own = surface, .total = weight})

/* A session keeps the library that it has loaded, whatever happens to the file. */
FUNCTION(has_mark)
{
    const char *volatile mark = MARK;  /* so that the text stays in one piece */
    PG_RETURN_BOOL(strcmp(TextDatumGetCString(PG_GETARG_DATUM(0)), mark) == 0);
}

static bool is_on_earth(double lon, double lat)
{
    return fabs(lon) < INFINITY && fabs(lat) <= 90;
}

/* NULL if the point is not on Earth. */
FUNCTION(value)
{
    double lon = PG_GETARG_FLOAT8(2), lat = PG_GETARG_FLOAT8(3);
    if (!is_on_earth(lon, lat))
        PG_RETURN_NULL();
    PG_RETURN_FLOAT8(level_at(read_numbers(PG_GETARG_DATUM(0)), read_numbers(PG_GETARG_DATUM(1)), cell_at(lon, lat)));
}

FUNCTION(with_axes)
{
    DENSITY_ARGUMENT(d, 0);
    return density_datum(fcinfo, with_axes(d));
}

FUNCTION(flat)
{
    DENSITY_ARGUMENT(d, 0);
    RETURN_SURFACE(flat(d), d.total);
}

FUNCTION(flat_steps)
{
    DENSITY_ARGUMENT(d, 0);
    RETURN_SURFACE(flat_steps(d), d.total);
}

FUNCTION(multiplied)
{
    DENSITY_ARGUMENT(a, 0);
    DENSITY_ARGUMENT(b, 1);
    RETURN_SURFACE(multiplied(a.own, b.own), b.total);
}

FUNCTION(multiplied_steps)
{
    DENSITY_ARGUMENT(a, 0);
    DENSITY_ARGUMENT(b, 1);
    RETURN_SURFACE(multiplied_steps(a.own, b.own), b.total);
}

FUNCTION(times_around)
{
    DENSITY_ARGUMENT(d, 2);
    return numbers_datum(times_around(read_keys(PG_GETARG_DATUM(0)), read_numbers(PG_GETARG_DATUM(1)), d.own));
}

FUNCTION(scaled)
{
    return numbers_datum(scaled_numbers(read_numbers(PG_GETARG_DATUM(0)), PG_GETARG_FLOAT8(1)));
}

FUNCTION(squares)
{
    return numbers_datum(squares(read_numbers(PG_GETARG_DATUM(0)), PG_GETARG_FLOAT8(1)));
}

FUNCTION(same_base)
{
    DENSITY_ARGUMENT(a, 0);
    DENSITY_ARGUMENT(b, 1);
    PG_RETURN_BOOL(same_base(&a, &b));
}

FUNCTION(merged)
{
    Tally terms = {0};
    add_terms(&terms, read_keys(PG_GETARG_DATUM(0)), read_numbers(PG_GETARG_DATUM(1)), 1);
    return measure_datum(fcinfo, merged(&terms, PG_GETARG_FLOAT8(2)));
}

/* NULL if the sums are checked, and one is negative. */
FUNCTION(from_heights)
{
    Surface s = with_heights_required((Surface) {read_keys(PG_GETARG_DATUM(0)), read_numbers(PG_GETARG_DATUM(1))});
    bool was_negative = false;
    check_tiles(s.tiles, 0);
    s = from_heights(s.tiles, s.heights, &was_negative);
    if (was_negative && PG_GETARG_BOOL(3))
        PG_RETURN_NULL();
    RETURN_SURFACE(s, PG_GETARG_FLOAT8(2));
}

FUNCTION(sum)
{
    int count;
    Density result, *operands = read_densities(PG_GETARG_DATUM(0), &count);
    if (operands == NULL || !sum(operands, count, read_numbers(PG_GETARG_DATUM(1)), &result))
        PG_RETURN_NULL();
    return density_datum(fcinfo, with_axes(result));
}

FUNCTION(product)
{
    int count;
    Density *operands = read_densities(PG_GETARG_DATUM(0), &count);
    if (operands == NULL)
        PG_RETURN_NULL();
    return density_datum(fcinfo, with_axes(product(operands, count)));
}

FUNCTION(peaked_product)
{
    int count;
    Surface *factors = read_factors(PG_GETARG_DATUM(0), &count);
    if (factors == NULL)
        PG_RETURN_NULL();
    RETURN_SURFACE(peaked_product(factors, count, NULL), NAN);
}

FUNCTION(product_on_base)
{
    DENSITY_ARGUMENT(d, 0);
    int count;
    Surface *factors = read_factors(PG_GETARG_DATUM(1), &count);
    if (factors == NULL)
        PG_RETURN_NULL();
    return density_datum(fcinfo, with_axes(product_on_base(d, factors, count)));
}

/* The first four arguments: a density's tiles, their sizes, its edges and its levels. */
static Ground read_ground(FunctionCallInfo fcinfo)
{
    return ground_of(read_keys(PG_GETARG_DATUM(0)), read_numbers(PG_GETARG_DATUM(1)),
                     read_numbers(PG_GETARG_DATUM(2)), read_numbers(PG_GETARG_DATUM(3)));
}

FUNCTION(base_masses)
{
    Ground g = read_ground(fcinfo);
    return numbers_datum(base_masses(&g, g.tiles));
}

FUNCTION(box_measure)
{
    Box box = {PG_GETARG_FLOAT8(4), PG_GETARG_FLOAT8(5), PG_GETARG_FLOAT8(6), PG_GETARG_FLOAT8(7)};
    return measure_datum(fcinfo, unzipped(box_measure(read_ground(fcinfo), box)));
}

FUNCTION(region_measure)
{
    bytea *wkb = PG_GETARG_BYTEA_PP(4);
    Bytes region = {(uint8_t *) VARDATA_ANY(wkb), VARSIZE_ANY_EXHDR(wkb)};
    return measure_datum(fcinfo, unzipped(region_measure(read_ground(fcinfo), region)));
}

/* NULL if a point is not on Earth. */
FUNCTION(cells)
{
    Numbers lons = read_numbers(PG_GETARG_DATUM(0)), lats = read_numbers(PG_GETARG_DATUM(1));
    REQUIRE(lons.count == lats.count, "its arrays differ in length");
    double *cells = NEW(double, lons.count);
    EACH(i, lons.count) {
        if (!is_on_earth(lons.at[i], lats.at[i]))
            PG_RETURN_NULL();
        cells[i] = cell_at(lons.at[i], lats.at[i]);
    }
    return numbers_datum((Numbers) {cells, lons.count});
}

FUNCTION(integral)
{
    Surface s = {read_keys(PG_GETARG_DATUM(0)), read_numbers(PG_GETARG_DATUM(1))};
    PG_RETURN_FLOAT8(integral(s, read_keys(PG_GETARG_DATUM(2)), read_numbers(PG_GETARG_DATUM(3)), PG_GETARG_FLOAT8(4)));
}

FUNCTION(hotspots)
{
    const Oid columns[] = {INT4OID, INT4OID, INT4OID, FLOAT8OID, FLOAT8OID, FLOAT8OID};
    begin_rows(fcinfo, columns, lengthof(columns));
    DENSITY_ARGUMENT(d, 0);
    Pairs parts = hotspots(d, PG_GETARG_FLOAT8(1), PG_GETARG_BOOL(2));
    EACH(i, parts.count) {
        int64_t key = parts.at[i].key;
        int finer = FINEST_ZOOM - zoom_of(key);
        double value = parts.at[i].value, km2 = area(key);
        put_row(fcinfo, (Datum[]) {
            Int32GetDatum(zoom_of(key)),
            Int32GetDatum((int) (gather(key >> 5) >> finer)), Int32GetDatum((int) (gather(key >> 6) >> finer)),
            Float8GetDatum(value), Float8GetDatum(km2), Float8GetDatum(value * km2)});
    }
    PG_RETURN_NULL();
}

FUNCTION(distance)
{
    DENSITY_ARGUMENT(a, 0);
    DENSITY_ARGUMENT(b, 1);
    PG_RETURN_FLOAT8(distance(a, b));
}

FUNCTION(distances)
{
    DENSITY_ARGUMENT(target, 0);
    DENSITY_ARGUMENT(parent, 1);
    int count;
    Surface *factors = read_factors(PG_GETARG_DATUM(2), &count);
    if (factors == NULL)
        PG_RETURN_NULL();
    return numbers_datum(distances(
        target.own, parent.own, factors, count, read_keys(PG_GETARG_DATUM(3)), read_numbers(PG_GETARG_DATUM(4))));
}

/* NULL if there is nothing more to take out. */
FUNCTION(thinned)
{
    DENSITY_ARGUMENT(d, 0);
    if (!thinned(&d.own, Max(PG_GETARG_INT32(1), 1), PG_GETARG_FLOAT8(2)))
        PG_RETURN_NULL();
    RETURN_SURFACE(d.own, d.total);
}

FUNCTION(vector_tile)
{
    DENSITY_ARGUMENT(d, 0);
    int64_t tile = PG_GETARG_INT64(1);
    check_tiles((Keys) {&tile, 1}, 0);
    Bytes drawn = vector_tile(d.own, d.total, tile, PG_GETARG_INT32(2));
    bytea *result = palloc(VARHDRSZ + drawn.count);
    SET_VARSIZE(result, VARHDRSZ + drawn.count);
    memcpy(VARDATA(result), drawn.at, drawn.count);
    PG_RETURN_BYTEA_P(result);
}

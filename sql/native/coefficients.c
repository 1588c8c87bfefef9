/* The rows of pyquad.tiles, one call for each. What a density multiplies is kept between the calls. */
#include "values.h"

#include "executor/spi.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#define MOST_BYTES ((Size) 128 << 20)  /* several large bases; beyond that, all is read again */
#define MOST_LINKS 3

/* Stored densities and parents by their ids. A parent's id is a digest, so it means one in any collection. */
typedef struct {
    MemoryContext memory;
    Tally positions;
    Surface *surfaces;
    int room;
} Links;

/* As any query of the caller's, this is subject to grants and row-level security. */
static Surface read_parent(Datum collection, int64_t id)
{
    MemoryContext kept = CurrentMemoryContext;
    bool is_null = true;
    Datum value = 0;
    SPI_connect();
    if (SPI_execute_with_args("SELECT pyquad._stored_parent($1, $2)::pyquad.density", 2, (Oid[]) {TEXTOID, INT8OID},
                              (Datum[]) {collection, Int64GetDatum(id)}, NULL, true, 1) == SPI_OK_SELECT
        && SPI_processed == 1 && type_is_rowtype(SPI_gettypeid(SPI_tuptable->tupdesc, 1)))
        value = SPI_getbinval(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, 1, &is_null);
    REQUIRE(!is_null, "its parent is missing");
    MemoryContextSwitchTo(kept);
    value = PointerGetDatum(PG_DETOAST_DATUM_COPY(value));
    SPI_finish();
    MemoryContextSwitchTo(kept);
    return read_density(value).own;
}

static Surface read_own(Datum tiles, Datum heights)
{
    Surface s = with_heights_required((Surface) {
        read_keys(PointerGetDatum(PG_DETOAST_DATUM_COPY(tiles))),
        read_numbers(PointerGetDatum(PG_DETOAST_DATUM_COPY(heights)))});
    check_tiles(s.tiles, 0);
    return from_heights(s.tiles, s.heights, NULL);
}

static Links *links_of(FunctionCallInfo fcinfo)
{
    Links *links = fcinfo->flinfo->fn_extra;
    if (links == NULL) {
        links = MemoryContextAllocZero(fcinfo->flinfo->fn_mcxt, sizeof(Links));
        links->memory = AllocSetContextCreate(fcinfo->flinfo->fn_mcxt, "pyquad links", ALLOCSET_DEFAULT_SIZES);
        fcinfo->flinfo->fn_extra = links;
    } else if (MemoryContextMemAllocated(links->memory, false) > MOST_BYTES) {
        MemoryContextReset(links->memory);
        *links = (Links) {links->memory};
    }
    return links;
}

FUNCTION(coefficient)
{
    enum { COLLECTION, IDS, TILES, HEIGHTS, SOURCE, KEY };
    Keys ids = read_keys(PG_GETARG_DATUM(IDS));
    Links *links = links_of(fcinfo);
    Surface chain[MOST_LINKS];
    int source = 0;
    REQUIRE(ids.count > 0 && ids.count <= MOST_LINKS, "it has too many parents");
    MemoryContext callers = MemoryContextSwitchTo(links->memory);
    for (int i = 0; i < ids.count; i++) {
        int position = position_of(&links->positions, ids.at[i]);
        if (position < 0) {
            Links grown = *links;
            Surface s = i > 0 ? read_parent(PG_GETARG_DATUM(COLLECTION), ids.at[i])
                              : read_own(PG_GETARG_DATUM(TILES), PG_GETARG_DATUM(HEIGHTS));
            *links = (Links) {grown.memory};  /* so that an error from here on leaves nothing half made */
            grown.surfaces = with_room(grown.surfaces, grown.positions.sums.count, &grown.room, sizeof s);
            position = tally(&grown.positions, ids.at[i], 0);
            grown.surfaces[position] = s;
            *links = grown;
        }
        chain[i] = links->surfaces[position];
        source = ids.at[i] == PG_GETARG_INT64(SOURCE) ? i : source;
    }
    MemoryContextSwitchTo(callers);
    PG_RETURN_FLOAT8(coefficient(chain, ids.count, source, PG_GETARG_INT64(KEY)));
}

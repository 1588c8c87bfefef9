/* The kernel's host, and its values as datums. Nothing about a datum is taken on trust. */
#include "values.h"

#include "access/htup_details.h"
#include "miscadmin.h"
#include "tcop/pquery.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/tuplestore.h"
#include "utils/typcache.h"

#if PG_VERSION_NUM < 150001
#define InitMaterializedSRF SetSingleFuncCall
#define MAT_SRF_USE_EXPECTED_DESC SRF_SINGLE_USE_EXPECTED
#endif

#define MOST_COLUMNS 12  /* in a row that the kernel reads or gives */

static const Oid MEASURE[] = {INT8ARRAYOID, FLOAT8ARRAYOID};
static const Oid DENSITY[] = {
    INT8ARRAYOID, FLOAT8ARRAYOID, FLOAT8ARRAYOID, FLOAT8ARRAYOID, FLOAT8OID,
    FLOAT8ARRAYOID, FLOAT8ARRAYOID, FLOAT8ARRAYOID, FLOAT8ARRAYOID};

void *host_allocate(size_t bytes)
{
    return palloc(bytes);
}

void host_free(void *memory)
{
    if (memory)
        pfree(memory);
}

void host_poll(void)
{
    CHECK_FOR_INTERRUPTS();
}

void host_refuse(const char *fault)
{
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("This density is malformed, as %s: build it with pyquad.from_tiles.", fault));
}

/* A type's owner may alter it, and anyone may open a cursor on any query. */
static void check_columns(TupleDesc columns, const Oid *types, int count)
{
    bool matches = columns && columns->natts == count;
    for (int i = 0; matches && i < count; i++)
        matches = TupleDescAttr(columns, i)->atttypid == types[i];
    if (!matches)
        ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
                errmsg("pyquad's native kernel was given a row of the wrong type."));
}

void require_values(const bool *is_null, int count)
{
    REQUIRE(!memchr(is_null, true, (size_t) count), "a part of it is NULL");
}

static const void *read_list(Datum datum, Oid type, int *count)
{
    ArrayType *array = DatumGetArrayTypeP(datum);
    bool is_list = ARR_NDIM(array) == 1 && ARR_LBOUND(array)[0] == 1;
    REQUIRE(ARR_ELEMTYPE(array) == type && (is_list || ARR_NDIM(array) == 0)
                && !(ARR_HASNULL(array) && array_contains_nulls(array)),
            "its arrays are not plain lists of numbers");
    *count = is_list ? ARR_DIMS(array)[0] : 0;
    return ARR_DATA_PTR(array);
}

Numbers read_numbers(Datum array)
{
    Numbers list;
    list.at = read_list(array, FLOAT8OID, &list.count);
    return list;
}

Keys read_keys(Datum array)
{
    Keys list;
    list.at = read_list(array, INT8OID, &list.count);
    return list;
}

/* The items of an array of any type. */
Items read_items(Datum datum)
{
    ArrayType *array = DatumGetArrayTypeP(datum);
    Items items;
    int16 length;
    bool is_by_value;
    char alignment;
    get_typlenbyvalalign(ARR_ELEMTYPE(array), &length, &is_by_value, &alignment);
    deconstruct_array(array, ARR_ELEMTYPE(array), length, is_by_value, alignment, &items.at, &items.is_null, &items.count);
    return items;
}

/* A value with all its arrays in `own`. The field `own.tiles.at` of the result is NULL if the density is. */
Density read_unchecked(Datum value)
{
    HeapTupleHeader header = DatumGetHeapTupleHeader(value);
    HeapTupleData tuple = {.t_len = HeapTupleHeaderGetDatumLength(header), .t_data = header};
    TupleDesc columns = lookup_rowtype_tupdesc(HeapTupleHeaderGetTypeId(header), HeapTupleHeaderGetTypMod(header));
    Datum field[lengthof(DENSITY)];
    bool is_null[lengthof(DENSITY)];
    check_columns(columns, DENSITY, lengthof(DENSITY));
    heap_deform_tuple(&tuple, columns, field, is_null);
    ReleaseTupleDesc(columns);
    if (is_null[0])
        return (Density) {0};
    require_values(is_null, lengthof(DENSITY));
    return (Density) {
        .own = {read_keys(field[0]), read_numbers(field[1]), read_numbers(field[2]), read_numbers(field[3])},
        DatumGetFloat8(field[4]),
        read_numbers(field[5]), read_numbers(field[6]), read_numbers(field[7]), read_numbers(field[8])};
}

Density read_density(Datum value)
{
    Density d = read_unchecked(value);
    return d.own.tiles.at ? parted(d) : d;
}

/* NULL if there are none, or any is NULL. */
Density *read_densities(Datum datum, int *count)
{
    Items items = read_items(datum);
    *count = items.count;
    Density *densities = NEW(Density, *count);
    EACH(i, *count) {
        if (items.is_null[i] || (densities[i] = read_density(items.at[i])).own.tiles.at == NULL)
            return NULL;
        host_poll();
    }
    return *count > 0 ? densities : NULL;
}

/* The same for their own tiles and steps. */
Surface *read_factors(Datum array, int *count)
{
    Density *operands = read_densities(array, count);
    Surface *factors = operands ? NEW(Surface, *count) : NULL;
    EACH(i, operands ? *count : 0)
        factors[i] = operands[i].own;
    return factors;
}

typedef struct {
    DestReceiver receiver;
    void (*take)(void *, Datum *, bool *);
    void *state;
    MemoryContext memory, row_memory;
} Reader;

static bool receive_row(TupleTableSlot *row, DestReceiver *receiver)
{
    Reader *reader = (Reader *) receiver;
    /* Unpacking and searching a table's row would wait for one line of memory after another. */
    HeapTuple stored = TTS_IS_BUFFERTUPLE(row) ? ((HeapTupleTableSlot *) row)->tuple : NULL;
    for (uint32 offset = 64; stored && offset < stored->t_len + 63; offset += 64)
        __builtin_prefetch((char *) stored->t_data + offset);
    slot_getallattrs(row);
    Datum values[MOST_COLUMNS];
    MemoryContext executors = MemoryContextSwitchTo(reader->row_memory);
    for (int i = 0; i < row->tts_nvalid; i++) {
        Oid type = TupleDescAttr(row->tts_tupleDescriptor, i)->atttypid;
        bool is_list = (type == FLOAT8ARRAYOID || type == INT8ARRAYOID) && !row->tts_isnull[i];
        values[i] = is_list ? PointerGetDatum(PG_DETOAST_DATUM(row->tts_values[i])) : row->tts_values[i];
    }
    MemoryContextSwitchTo(reader->memory);
    reader->take(reader->state, values, row->tts_isnull);
    MemoryContextReset(reader->row_memory);
    MemoryContextSwitchTo(executors);
    return true;
}

/*
 * Hand each row of an open cursor to a function, without copying it. Its lists are unpacked for
 * that call only. Grants, row-level security and Citus apply as they do to the SQL that opened it.
 */
void read_rows(Datum cursor, const Oid *types, int count, void (*take)(void *, Datum *, bool *), void *state)
{
    Portal portal = GetPortalByName(TextDatumGetCString(cursor));
    Reader reader = {
        *None_Receiver, take, state, CurrentMemoryContext,
        AllocSetContextCreate(CurrentMemoryContext, "pyquad row", ALLOCSET_DEFAULT_SIZES)};
    Assert(count <= MOST_COLUMNS);
    reader.receiver.receiveSlot = receive_row;
    check_columns(portal && portal->strategy == PORTAL_ONE_SELECT ? portal->tupDesc : NULL, types, count);
    PortalRunFetch(portal, FETCH_FORWARD, FETCH_ALL, &reader.receiver);
    PortalDrop(portal, false);
    MemoryContextDelete(reader.row_memory);
}

static ArrayType *new_list(Oid type, int count)
{
    if (count == 0)
        return construct_empty_array(type);
    size_t size = ARR_OVERHEAD_NONULLS(1) + 8 * (size_t) count;
    ArrayType *array = palloc(size);
    *array = (ArrayType) {.ndim = 1, .elemtype = type};
    SET_VARSIZE(array, size);
    ARR_DIMS(array)[0] = count;
    ARR_LBOUND(array)[0] = 1;
    return array;
}

static Datum joined(Oid type, const void *first, int first_count, const void *second, int second_count)
{
    ArrayType *array = new_list(type, first_count + second_count);
    host_poll();
    if (first_count > 0)
        memcpy(ARR_DATA_PTR(array), first, 8 * (size_t) first_count);
    if (second_count > 0)
        memcpy(ARR_DATA_PTR(array) + 8 * (size_t) first_count, second, 8 * (size_t) second_count);
    return PointerGetDatum(array);
}

static Datum joined_numbers(Numbers first, Numbers second)
{
    return joined(FLOAT8OID, first.at, first.count, second.at, second.count);
}

Datum numbers_datum(Numbers numbers)
{
    return joined_numbers(numbers, (Numbers) {0});
}

static Datum row_datum(FunctionCallInfo fcinfo, const Oid *types, int count, Datum *fields)
{
    TupleDesc columns = NULL;
    get_call_result_type(fcinfo, NULL, &columns);
    check_columns(columns, types, count);
    return HeapTupleGetDatum(heap_form_tuple(columns, fields, (bool[MOST_COLUMNS]) {0}));
}

Datum density_datum(FunctionCallInfo fcinfo, Density d)
{
    return row_datum(fcinfo, DENSITY, lengthof(DENSITY), (Datum[]) {
        joined(INT8OID, d.base.tiles.at, d.base.tiles.count, d.own.tiles.at, d.own.tiles.count),
        numbers_datum(d.own.heights), joined_numbers(d.base.edges, d.own.edges),
        joined_numbers(d.base.levels, d.own.levels), Float8GetDatum(d.total),
        numbers_datum(d.lons), numbers_datum(d.lon_bits),
        numbers_datum(d.lats), numbers_datum(d.lat_bits)});
}

/* A surface's tiles and heights, as a pyquad._measure. */
Datum measure_datum(FunctionCallInfo fcinfo, Surface s)
{
    return row_datum(fcinfo, MEASURE, lengthof(MEASURE), (Datum[]) {
        joined(INT8OID, s.tiles.at, s.tiles.count, NULL, 0), numbers_datum(s.heights)});
}

void begin_rows(FunctionCallInfo fcinfo, const Oid *types, int count)
{
    InitMaterializedSRF(fcinfo, MAT_SRF_USE_EXPECTED_DESC);  /* which a single column needs */
    check_columns(((ReturnSetInfo *) fcinfo->resultinfo)->setDesc, types, count);
}

void put_row_with_nulls(FunctionCallInfo fcinfo, Datum *values, bool *is_null)
{
    ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
    tuplestore_putvalues(result->setResult, result->setDesc, values, is_null);
}

void put_row(FunctionCallInfo fcinfo, Datum *values)
{
    put_row_with_nulls(fcinfo, values, (bool[MOST_COLUMNS]) {0});
}

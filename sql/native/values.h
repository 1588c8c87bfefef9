/* Between PostgreSQL's values and the kernel's. What is read points into the datum. */
#ifndef PYQUAD_VALUES_H
#define PYQUAD_VALUES_H

#include "postgres.h"

#include "catalog/pg_type.h"
#include "funcapi.h"

#include "kernel/kernel.h"

#define FUNCTION(name) PG_FUNCTION_INFO_V1(pyquad_##name); Datum pyquad_##name(PG_FUNCTION_ARGS)

typedef struct { Datum *at; bool *is_null; int count; } Items;

#pragma GCC visibility push(hidden)

void require_values(const bool *is_null, int count);
Numbers read_numbers(Datum array);
Keys read_keys(Datum array);
Items read_items(Datum array);
Density read_unchecked(Datum value);
Density read_density(Datum value);
Density *read_densities(Datum array, int *count);
Surface *read_factors(Datum array, int *count);
void read_rows(Datum cursor, const Oid *types, int count, void (*take)(void *, Datum *, bool *), void *state);

Datum numbers_datum(Numbers numbers);
Datum density_datum(FunctionCallInfo fcinfo, Density d);
Datum measure_datum(FunctionCallInfo fcinfo, Surface s);
void begin_rows(FunctionCallInfo fcinfo, const Oid *types, int count);
void put_row(FunctionCallInfo fcinfo, Datum *values);
void put_row_with_nulls(FunctionCallInfo fcinfo, Datum *values, bool *is_null);

#pragma GCC visibility pop
#endif

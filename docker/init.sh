#!/bin/sh
# The image's entry point runs this once, when it creates the database.
set -e
PGUSER="$POSTGRES_USER" PGDATABASE="$POSTGRES_DB" psql --no-psqlrc --set ON_ERROR_STOP=1 <<'SQL'
CREATE EXTENSION IF NOT EXISTS postgis SCHEMA public;
CREATE EXTENSION IF NOT EXISTS pyquad;
SQL

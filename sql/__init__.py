"""The SQL sources of the database extension."""

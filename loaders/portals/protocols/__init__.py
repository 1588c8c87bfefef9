"""A module for each kind of portal: how it is asked for rows, and how it reports errors."""

"""The work behind `Database.watch`. Only `periods`, `reports` and `storage` are light to import."""

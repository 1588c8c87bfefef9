"""Private maps: their accuracy, attacks on them, an audit of ε, and their speed."""

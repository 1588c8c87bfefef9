"""Streets: reading centrelines, and tidying them into a network."""

"""Reading a dataset's events: choosing them, slicing them, and what their times cover."""

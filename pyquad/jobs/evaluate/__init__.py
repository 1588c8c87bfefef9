"""Whether a treatment worked: the events in some places, against those expected without it."""

"""`MultiscaleDensity`, the default: a pilot mixed over many scales, stored as its best tiles."""

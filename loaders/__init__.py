"""Files and portals in, batches of events out. Loaders know nothing of estimators."""

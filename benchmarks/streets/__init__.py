"""`streets` on later events, against counting, empirical Bayes and spatstat."""

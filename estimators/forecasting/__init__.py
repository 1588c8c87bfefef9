"""Forecasts: how many events a coming span will have, where, and how far the count may stray.

Each part learns by rolling-origin validation: it foretells earlier spans from their own past, and
trusts what would have worked. docs/methods/forecaster.md has the equations.
"""

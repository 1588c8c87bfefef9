"""What some places would have had without a treatment, and how surely they had something else.

docs/evaluate.md has the equations.
"""

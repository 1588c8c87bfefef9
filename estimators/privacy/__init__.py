"""Differentially private densities. docs/privacy.md gives the argument.

Only `contributions` and `curator` see events. The other modules see the study area and the
curator's noisy answers, so nothing that they do can weaken the guarantee.
"""

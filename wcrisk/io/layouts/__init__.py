"""Exposures and counterparties from tables of cells."""

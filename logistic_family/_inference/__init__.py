"""Quantities, intervals and tests, for any fitted model."""

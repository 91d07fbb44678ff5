"""Columns of text, as solvers, people and spreadsheets save them."""

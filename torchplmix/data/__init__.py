"""Ranking data and their descriptive summaries."""

"""Ranking files and saved fits."""

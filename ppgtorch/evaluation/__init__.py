"""Scoring methods against labels: metrics, trivial baselines, and the tables that show them."""

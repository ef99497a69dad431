"""Backtests of several variants of one problem file, and their summary and report."""

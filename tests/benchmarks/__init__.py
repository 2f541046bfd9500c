"""Benchmarks, outside the test suite: `python -m tests.benchmarks --help`. They need Linux."""

"""Generated EEG with known effects, for the demo, the tests and the benchmarks."""

"""The rows of the benchmark. Each takes the options and gives a Table. docs/benchmarks.md has the methods."""

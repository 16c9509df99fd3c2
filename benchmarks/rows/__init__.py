"""The rows of the benchmark. Each takes the options and gives a Section."""

"""The parts of the benchmark. Each takes a Lab and gives a Result."""

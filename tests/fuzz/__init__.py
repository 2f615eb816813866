"""A seeded mutation fuzzer for everything that parses bytes from the network: `python -m tests.fuzz --seconds N`."""

"""All that test files share, with each other and with the benchmarks. No test is here."""

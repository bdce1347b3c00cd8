"""Great Expectations suites, built from the config."""

"""Compile a traced step to vector code, one run in each lane. It knows no scheme by name."""

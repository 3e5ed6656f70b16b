"""The built-in families of schemes, one file for each."""

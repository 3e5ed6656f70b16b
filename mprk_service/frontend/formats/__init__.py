"""Other programs' model files, translated to our own written form."""

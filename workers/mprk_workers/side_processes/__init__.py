"""Processes beside the server, which do its long work and can be ended at any moment.

A thread could not be ended, and would take the GIL and the memory of the server itself.
"""

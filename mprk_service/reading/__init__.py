"""The one way in: bytes, files and mappings become fields that can say where they stand."""

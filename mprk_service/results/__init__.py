"""Results: from batches to a NetCDF file, and from that file to selections and tables."""

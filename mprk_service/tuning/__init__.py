"""Search a family for its best member, and judge that member on problems that it has not seen."""

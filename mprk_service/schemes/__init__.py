"""The families of schemes, each written once over the subtraction-free stage."""

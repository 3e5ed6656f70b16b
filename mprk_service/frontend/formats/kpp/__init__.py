"""Mechanisms of the Kinetic PreProcessor (KPP), translated to a problem's written form."""

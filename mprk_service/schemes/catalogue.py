"""The one table from names to families."""

from collections.abc import Mapping

from mprk_service.schemes.families import (
    bbks,
    geco,
    keep,
    mpbdf,
    mpdec,
    mpe,
    mplm,
    mprk22,
    mprk32,
    mprk43,
    rb,
    rk3,
    rosenbrock,
    sspmprk22,
    sspmprk43,
)
from mprk_service.schemes.family import Family

FAMILIES = {
    family.name: family
    for family in (
        mpe.PE,
        mpe.MPE,
        mprk22.MPRK22,
        mprk22.MPRK22NCS,
        mprk43.MPRK43I,
        mprk43.MPRK43INCS,
        mprk43.MPRK43II,
        mprk43.MPRK43IINCS,
        sspmprk22.SSPMPRK22,
        sspmprk43.SSPMPRK43,
        mpdec.MPDEC,
        mpdec.MPDECEQ,
        rk3.RK3I,
        rk3.RK3II,
        mprk32.MPRK32,
        *mprk43.MPRK33,
        *rosenbrock.FAMILIES,
        *bbks.FAMILIES,
        mpbdf.MPBDF3,
        mplm.MPLM,
        *keep.FAMILIES,
        *geco.FAMILIES,
        *rb.FAMILIES,
    )
}
RESERVED_NAMES = FAMILIES.keys() - {f.name for f in (*keep.FAMILIES, *geco.FAMILIES, *rb.FAMILIES)}
"""No own family may have these. The others came after 0.2.0, so a stored study may define them."""


def parameter_names(families: Mapping[str, Family]) -> list[str]:
    """The parameters of these families, without the order. Those named alike are listed once."""
    names = (name for family in families.values() for name in family.parameters)
    return [name for name in dict.fromkeys(names) if name != "order"]

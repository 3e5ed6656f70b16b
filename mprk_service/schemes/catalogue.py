"""The one table from names to families."""

from mprk_service.schemes import (
    bbks,
    mpbdf,
    mpdec,
    mpe,
    mplm,
    mprk22,
    mprk32,
    mprk43,
    rk3,
    rosenbrock,
    sspmprk22,
    sspmprk43,
)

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
    )
}
MOST_PARAMETERS = max(len(family.parameters) for family in FAMILIES.values())
PARAMETER_NAMES = tuple(
    dict.fromkeys(name for f in FAMILIES.values() for name in f.parameters if name != "order")
)

"""The third-order scheme in strong-stability-preserving form."""

from mprk_service.arithmetic.vector import Vector
from mprk_service.schemes.family import Family, Step
from mprk_service.schemes.linear.stage import System, blend, guard

N1, Z, S = 0.2569046025732011, 0.6288938077828750, 5.721964308755304
E1, E2, E3, E4 = 0.03777285888379173, 1 / 3, 0.1868649805549811, 2.224876040351123
A21, A31, A32 = 0.073996874459681783, 2.0662904223744017e-10, 0.29560959605909481
B10, B20, B21 = 0.47620819268131703, 0.077545442722396801, 0.59197500149679749
B30, B31, B32 = 0.20044747790361456, 6.8214380786704851e-10, 0.59121918658514827


def step(system: System, y: Vector) -> Step:
    r1 = system.rates(y)
    y2 = system.stage(y, [(B10, r1)], y)
    r2 = system.rates(y2, B10)
    rho = guard(N1 * y2 + (1 - N1) * y2 * (y2 / guard(y)))
    y3 = system.stage((1 - A21) * y + A21 * y2, [(B20, r1), (B21, r2)], rho)
    r3 = system.rates(y3, B20 + A21 * B10 + B21)
    scaled = [(weight, system.scale_sources(r, E1 + E2)) for weight, r in ((E3, r1), (E4, r2))]
    g = system.stage(E1 * y + E2 * y2, scaled, blend(y, y2, S))
    base = (1 - A31 - A32) * y + A31 * y2 + A32 * y3
    return Step(system.stage(base, [(B30, r1), (B31, r2), (B32, r3)], g + Z * y * (y3 / rho)))


SSPMPRK43 = Family("SSPMPRK43", 3, "Huang, Zhao and Shu (2019)", step)

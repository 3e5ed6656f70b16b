/* The yardstick: MPRK43I on the Brusselator, specialised by hand, with the study's metrics.
   As it stands it does one run at a time. With -DLANES=16 -ffast-math, the compiler and glibc's
   vector libm do 16 at once.

   baseline RUNS STEPS REFERENCE SUMS reads the reference at steps 1..STEPS as doubles, writes 26
   doubles for each run (state, squared errors, total variations, largest errors, least value, drift
   of mass), and prints the nanoseconds for one step of one run. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#ifndef LANES
#define LANES 1
#endif
#define INLINE static inline __attribute__((always_inline))
typedef struct { double a, b, c, d, e, f; } Y;
typedef struct { double ae, bc, ed, fe; } R;  /* e -> f has the rate of b -> c */

INLINE R rates(Y y) { return (R){y.a, y.b * y.e, y.e, y.e * y.e * y.f}; }
INLINE R axpy(double w, R r, R s) { return (R){s.ae + w * r.ae, s.bc + w * r.bc, s.ed + w * r.ed, s.fe + w * r.fe}; }
INLINE Y stage(Y y, R r, Y den) {
    double xa = y.a / (den.a + r.ae), xb = y.b / (den.b + r.bc);
    double inv = 1 / (den.f + r.fe), be = y.e + r.ae * xa + r.fe * inv * y.f;
    double xe = be / (den.e + r.ed + r.bc * den.f * inv), xf = (y.f + r.bc * xe) * inv;
    return (Y){den.a * xa, den.b * xb, y.c + r.bc * xb, y.d + r.ed * xe, den.e * xe, den.f * xf};
}
INLINE Y blend(Y y, Y l, double e) {
    return (Y){y.a * exp(e * l.a), y.b * exp(e * l.b), 0, 0, y.e * exp(e * l.e), y.f * exp(e * l.f)};
}

int main(int argc, char **argv) {
    int runs = atoi(argv[1]), steps = atoi(argv[2]);
    double dt = 6.0 / steps, *ref = malloc(6 * steps * sizeof *ref), (*sums)[26] = malloc(runs * sizeof *sums);
    FILE *in = fopen(argv[3], "rb"), *out = fopen(argv[4], "wb");
    if (!in || !out || fread(ref, 6 * sizeof *ref, steps, in) != (size_t)steps) return 1;
    struct timespec t0, t1;
    clock_gettime(CLOCK_MONOTONIC, &t0);
    for (int run = 0; run < runs; run += LANES) {
        double k[10][LANES], s[6][LANES], sq[6][LANES] = {0}, tv[6][LANES] = {0}, mx[6][LANES] = {0};
        double low[LANES], drift[LANES] = {0};
        for (int l = 0; l < LANES; l++) {
            double a = 1.1 + 0.9 * (run + l) / runs, b = 0.55, b3 = (2 - 3 * a) / (6 * b * (b - a));
            double c[10] = {a * dt, dt * (3 * a * b * (1 - a) - b * b) / (a * (2 - 3 * a)), dt * b * (b - a) / (a * (2 - 3 * a)),
                dt * (1 + (2 - 3 * (a + b)) / (6 * a * b)), dt * (3 * b - 2) / (6 * a * (b - a)), dt * b3,
                dt * (1 - 0.5 / a), dt * 0.5 / a, 1 / (3 * a * b * b3), 1 / a};
            double y0[6] = {10, 10, 0x1p-52, 0x1p-52, 0.1, 0.1};
            for (int i = 0; i < 10; i++) k[i][l] = c[i];
            for (int i = 0; i < 6; i++) s[i][l] = y0[i];
            low[l] = 1e300;
        }
        for (int m = 0; m < steps; m++) {
#pragma omp simd
            for (int l = 0; l < LANES; l++) {
                Y y = {s[0][l], s[1][l], s[2][l], s[3][l], s[4][l], s[5][l]};
                R none = {0}, r1 = rates(y);
                Y y2 = stage(y, axpy(k[0][l], r1, none), y);
                R r2 = rates(y2);
                Y lg = {log(y2.a / y.a), log(y2.b / y.b), 0, 0, log(y2.e / y.e), log(y2.f / y.f)};
                Y y3 = stage(y, axpy(k[2][l], r2, axpy(k[1][l], r1, none)), blend(y, lg, k[8][l]));
                Y sg = stage(y, axpy(k[7][l], r2, axpy(k[6][l], r1, none)), blend(y, lg, k[9][l]));
                Y n = stage(y, axpy(k[5][l], rates(y3), axpy(k[4][l], r2, axpy(k[3][l], r1, none))), sg);
#define KEEP(i, v) { double e = v - ref[6 * m + i]; sq[i][l] += e * e; tv[i][l] += fabs(v - s[i][l]); \
                     mx[i][l] = fabs(e) > mx[i][l] ? fabs(e) : mx[i][l]; \
                     low[l] = v < low[l] ? v : low[l]; s[i][l] = v; }
                KEEP(0, n.a) KEEP(1, n.b) KEEP(2, n.c) KEEP(3, n.d) KEEP(4, n.e) KEEP(5, n.f)
                double off = fabs(n.a + n.b + n.c + n.d + n.e + n.f - 20.2);
                drift[l] = off > drift[l] ? off : drift[l];
            }
        }
        for (int l = 0; l < LANES; l++) {
            double *row = sums[run + l];
            for (int i = 0; i < 6; i++) row[i] = s[i][l], row[6 + i] = sq[i][l], row[12 + i] = tv[i][l], row[18 + i] = mx[i][l];
            row[24] = low[l], row[25] = drift[l];
        }
    }
    clock_gettime(CLOCK_MONOTONIC, &t1);
    printf("%.3f\n", ((t1.tv_sec - t0.tv_sec) * 1e9 + t1.tv_nsec - t0.tv_nsec) / runs / steps);
    return fwrite(sums, sizeof *sums, runs, out) != (size_t)runs || fclose(out);
}

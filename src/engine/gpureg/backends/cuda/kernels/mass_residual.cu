// Descent on the mass residual itself, for a map that is the gradient of a potential.
#include "staggered.cuh"
#include "trilinear.cuh"

KERNEL residual_stress(const float* __restrict__ faces, const float* __restrict__ field,
                       const float* __restrict__ fixed, Shape shape,
                       const float* __restrict__ moving, Shape source, Matrix matrix, float empty,
                       float softness, float least, float* stress, float* force) {
    FOR_EACH(i, shape.size()) {
        Star star(shape, i);
        Symmetric m = {star.stretches(field), star.shears(field)};
        Vec slope, position = to_vec(shape.voxel(i)) + load_vec(field, star.count, i);
        float density = Cell(source, map_point(matrix, position)).value(moving, slope) - empty;
        const auto& rows = matrix.m;
        slope = Vec{rows[0][0], rows[0][1], rows[0][2]} * slope.z
            + Vec{rows[1][0], rows[1][1], rows[1][2]} * slope.y
            + Vec{rows[2][0], rows[2][1], rows[2][2]} * slope.x;
        float excess = m.determinant() * density - (fixed[i] - empty);
        float sign = excess / (fabsf(excess) + softness);
        store_vec(force, star.count, i, slope * (sign * m.determinant()));

        Vec own = star.short_stretches(faces);
        Symmetric worst = {lesser(m.d, own), m.s};
        float eigenvalue = worst.least_eigenvalue();
        Symmetric rise = worst.shifted(0.01f - eigenvalue).cofactors(), c = m.cofactors();
        float push = fminf(fmaxf(1 - eigenvalue / least, 0.0f), 1.0f) / fmaxf(sum(rise.d), 1e-6f);
        Vec is_short = {(float)(own.z < m.d.z), (float)(own.y < m.d.y), (float)(own.x < m.d.x)};
        Vec on_short = rise.d * is_short * push;
        store_vec(stress, star.count, i, c.d * (sign * density) - rise.d * push + on_short);
        store_vec(stress + 3 * star.count, star.count, i, c.s * (sign * density) - rise.s * push);
        store_vec(stress + 6 * star.count, star.count, i, on_short * -1.0f);
    }
}

KERNEL add_stress(const float* __restrict__ t, Shape shape, float* force) {
    FOR_EACH(i, shape.size()) {
        Star star(shape, i);
        Vec divergence = {
            star.even_slope(t, 0, 0) + star.odd_slope(t, 5, 1) + star.odd_slope(t, 4, 2),
            star.odd_slope(t, 5, 0) + star.even_slope(t, 1, 1) + star.odd_slope(t, 3, 2),
            star.odd_slope(t, 4, 0) + star.odd_slope(t, 3, 1) + star.even_slope(t, 2, 2)};
        store_vec(force, star.count, i, load_vec(force, star.count, i) - divergence);
    }
}

KERNEL gather_force(const float* __restrict__ t, const float* __restrict__ force, Shape shape,
                    float* out) {
    FOR_EACH(i, shape.size()) {
        Star star(shape, i);
        float slope = 0;
#pragma unroll
        for (int axis = 0; axis < 3; ++axis) {
            slope += star.odd_slope(force, axis, axis) - star.bend(t, 6 + axis, axis);
        }
        out[i] = slope;
    }
}

KERNEL adam_direction(float* slope, long long count, float mean_decay, float power_decay,
                      float faint, float* moments) {
    FOR_EACH(i, count) {
        float value = slope[i];
        float mean = value + mean_decay * (moments[i] - value);
        float power = value * value + power_decay * (moments[count + i] - value * value);
        moments[i] = mean;
        moments[count + i] = power;
        slope[i] = mean / (sqrtf(power) + faint);
    }
}

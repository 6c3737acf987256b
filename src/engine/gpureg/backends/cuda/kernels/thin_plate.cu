// Moving points by a thin-plate spline. Its sums are in double, since their terms nearly cancel.
#include "common.cuh"

// Where a point goes. With SLOPES, `rows` gets the gradient of each component.
template <bool SLOPES>
__device__ inline Vec bent(const double* table, int centres, const Matrix& frame,
                           const Matrix& matrix, int flat, Vec point, Vec* rows) {
    Vec framed = map_point(frame, point);
    double sum[3] = {}, slope[3][3] = {};
    for (int k = 0; k < centres; ++k) {
        double offset[3] = {framed.z - table[k], framed.y - table[centres + k],
                            framed.x - table[2 * centres + k]};
        double squared =
            offset[0] * offset[0] + offset[1] * offset[1] + offset[2] * offset[2] + 1e-30;
        double core = flat ? log(squared) : sqrt(squared);
        double value = flat ? 0.5 * squared * core : core, rate = flat ? core + 1 : 1 / core;
#pragma unroll
        for (int c = 0; c < 3; ++c) {
            double weight = table[(3 + c) * centres + k];
            sum[c] += weight * value;
#pragma unroll
            for (int d = 0; SLOPES && d < 3; ++d) slope[c][d] += weight * rate * offset[d];
        }
    }
#pragma unroll
    for (int c = 0; SLOPES && c < 3; ++c) {
        rows[c] = {matrix.m[c][0], matrix.m[c][1], matrix.m[c][2]};
#pragma unroll
        for (int d = 0; d < 3; ++d) {
            Vec axis = {frame.m[d][0], frame.m[d][1], frame.m[d][2]};
            rows[c] = rows[c] + axis * (float)slope[c][d];
        }
    }
    return map_point(matrix, point) + Vec{(float)sum[0], (float)sum[1], (float)sum[2]};
}

KERNEL bend(const double* __restrict__ table, int centres, Matrix frame, Matrix matrix, int flat,
            long long count, float* points) {
    FOR_EACH(i, count) {
        Vec point = load_vec(points, count, i);
        store_vec(points, count, i, bent<false>(table, centres, frame, matrix, flat, point, 0));
    }
}

KERNEL unbend(const double* __restrict__ table, int centres, Matrix frame, Matrix matrix, int flat,
              Matrix inverse, int steps, float tolerance, long long count, float* points) {
    FOR_EACH(i, count) {
        Vec target = load_vec(points, count, i), direction = {0, 0, 0};
        Vec best = map_point(inverse, target), guess = best;
        float least = 1e30f, damping = 1;
        for (int k = 0; k < steps && least > tolerance; ++k) {
            Vec rows[3];
            Vec miss = target - bent<true>(table, centres, frame, matrix, flat, guess, rows);
            bool better = length(miss) < least;
            if (better) {
                Vec a = rows[0], b = rows[1], c = rows[2];
                best = guess;
                least = length(miss);
                direction = (cross(b, c) * miss.z + cross(c, a) * miss.y + cross(a, b) * miss.x)
                    * (1 / dot(a, cross(b, c)));
            }
            damping = fminf(damping * (better ? 2.5f : 0.4f), 1.0f);
            guess = best + direction * damping;
        }
        store_vec(points, count, i, best);
    }
}

// Mutual information. The joint histogram is linear in the fixed value, and has a cubic B-spline
// window in the moving one. It never leaves the device.
#include "trilinear.cuh"

// The 2 x 4 cells that a pair of values from 0 to 1 touches.
struct Parzen {
    int corner, bins;
    float up, t;

    __device__ Parzen(float fixed, float moving, int bins) : bins(bins) {
        corner = place(fixed, bins - 1, up) * bins + place(moving, bins - 3, t);
    }

    // The interval that holds a value, and how far along it the value lies.
    __device__ static int place(float value, int intervals, float& fraction) {
        float position = fminf(fmaxf(value, 0.0f), 1.0f) * intervals;
        int interval = min((int)position, intervals - 1);
        fraction = position - interval;
        return interval;
    }

    __device__ void add_to(float* cells, float weight) const {
        float s = 1 - t, share = weight / 6;
        float spline[4] = {s * s * s, 4 - 3 * t * t * (1 + s), 4 - 3 * s * s * (1 + t), t * t * t};
#pragma unroll
        for (int k = 0; k < 4; ++k) {
            atomicAdd(cells + corner + k, share * (1 - up) * spline[k]);
            atomicAdd(cells + corner + bins + k, share * up * spline[k]);
        }
    }

    // The derivative of `sum(table * histogram)` by the moving value.
    __device__ float slope(const float* table) const {
        const float* first = table + corner;
        float s = 1 - t, value = 0, spline[4] = {-s * s, t * (3 * t - 4), s * (4 - 3 * s), t * t};
#pragma unroll
        for (int k = 0; k < 4; ++k) {
            value += spline[k] * (first[k] + up * (first[bins + k] - first[k]));
        }
        return 0.5f * (bins - 3) * value;
    }
};

// Each block fills its own histogram in shared memory, and adds that to the total in double.
__device__ inline void clear_cells(float* cells, int bins) {
    for (int cell = threadIdx.x; cell < bins * bins; cell += BLOCK) cells[cell] = 0;
    __syncthreads();
}

__device__ inline void add_cells(const float* cells, int bins, double* counts) {
    __syncthreads();
    for (int cell = threadIdx.x; cell < bins * bins; cell += BLOCK) {
        if (cells[cell] != 0) atomicAdd(counts + cell, (double)cells[cell]);
    }
}

// Each block makes its own table of log(p(f, m) / (p(f) p(m))), which spares a launch. The first
// block's threads return their shares of the information, and all others 0.
__device__ inline double fill_table(const double* counts, int bins, float* table) {
    float *rows = table + bins * bins, *columns = rows + bins, total = 0;
    for (int line = threadIdx.x; line < 2 * bins; line += BLOCK) {
        const double* first = counts + (line < bins ? line * bins : line - bins);
        float sum = 0;
        for (int k = 0; k < bins; ++k) sum += (float)first[line < bins ? k : k * bins];
        rows[line] = sum;
    }
    __syncthreads();
    for (int row = 0; row < bins; ++row) total += rows[row];
    double information = 0;
    for (int cell = threadIdx.x; cell < bins * bins; cell += BLOCK) {
        float by_chance = rows[cell / bins] / fmaxf(total, 1e-9f) * columns[cell % bins];
        table[cell] = logf((float)counts[cell] / (by_chance + 1e-24f) + 1e-6f);
        if (blockIdx.x == 0) information += counts[cell] * table[cell];
    }
    __syncthreads();
    return information;
}

KERNEL joint_histogram(const float* __restrict__ fixed, const float* __restrict__ moving,
                       const float* __restrict__ weight, long long count, int bins,
                       double* counts) {
    DYNAMIC_SHARED(float, cells);
    clear_cells(cells, bins);
    FOR_EACH(i, count) {
        float share = weight ? weight[i] : 1.0f;
        if (share != 0) Parzen(fixed[i], moving[i], bins).add_to(cells, share);
    }
    add_cells(cells, bins, counts);
}

KERNEL information_slope(const float* __restrict__ fixed, const float* __restrict__ moving,
                         const float* __restrict__ weight, long long count, int bins,
                         const double* __restrict__ counts, float* slope, double* sums) {
    DYNAMIC_SHARED(float, table);
    block_sum(fill_table(counts, bins, table), sums + blockIdx.x);
    FOR_EACH(i, count) {
        slope[i] = Parzen(fixed[i], moving[i], bins).slope(table) * (weight ? weight[i] : 1.0f);
    }
}

// `work` gets each point's gradient, value and weight.
KERNEL sample_into_histogram(const float* __restrict__ moving, const float* __restrict__ mask,
                             Shape shape, Matrix matrix, Vec low, Vec high,
                             const float* __restrict__ fixed, const float* __restrict__ points,
                             long long count, int bins, double* counts, float* work) {
    DYNAMIC_SHARED(float, cells);
    clear_cells(cells, bins);
    FOR_EACH(i, count) {
        Vec p = map_point(matrix, load_vec(points, count, i)), gradient;
        Cell cell(shape, p);
        float value = cell.value(moving, gradient), weight = is_within(p, low, high);
        if (mask && weight != 0) weight = cell.value(mask);
        store_vec(work, count, i, gradient);
        work[3 * count + i] = value, work[4 * count + i] = weight;
        if (weight != 0) Parzen(fixed[i], value, bins).add_to(cells, weight);
    }
    add_cells(cells, bins, counts);
}

KERNEL information_moments(const float* __restrict__ fixed, const float* __restrict__ points,
                           long long count, int bins, const double* __restrict__ counts,
                           const float* __restrict__ work, double* sums) {
    DYNAMIC_SHARED(float, table);
    block_sum(fill_table(counts, bins, table), sums + 14 * blockIdx.x);
    float terms[13] = {};
    FOR_EACH(i, count) {
        float weight = work[4 * count + i];
        float slope = weight * Parzen(fixed[i], work[3 * count + i], bins).slope(table);
        Vec point = load_vec(points, count, i);
        terms[0] += weight;
#pragma unroll
        for (int row = 0; row < 3; ++row) {
            float force = slope * work[row * count + i];
            terms[4 * row + 1] += force * point.z, terms[4 * row + 2] += force * point.y;
            terms[4 * row + 3] += force * point.x, terms[4 * row + 4] += force;
        }
    }
#pragma unroll
    for (int term = 0; term < 13; ++term) block_sum(terms[term], sums + 14 * blockIdx.x + term + 1);
}

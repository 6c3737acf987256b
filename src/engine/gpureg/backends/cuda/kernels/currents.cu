// Shapes as currents. A cell has one, two or three corners: a point, a segment or a triangle.
#include "common.cuh"

KERNEL measure_cells(const float* __restrict__ vertices, long long vertex_count,
                     const int* __restrict__ cells, long long count, int corners, float weight,
                     float* centres, float* vectors) {
    FOR_EACH(i, count) {
        const int* cell = cells + i * corners;
        Vec a = load_vec(vertices, vertex_count, cell[0]), summed = a, vector = {1, 0, 0};
        if (corners > 1) {
            Vec b = load_vec(vertices, vertex_count, cell[1]);
            summed = summed + b, vector = b - a;
        }
        if (corners > 2) {
            Vec c = load_vec(vertices, vertex_count, cell[2]);
            summed = summed + c, vector = cross(vector, c - a) * 0.5f;
        }
        store_vec(centres, count, i, summed * (1.0f / corners));
        store_vec(vectors, count, i, vector * weight);
    }
}

KERNEL vertex_gradient(const float* __restrict__ vertices, long long vertex_count,
                       const int* __restrict__ cells, long long count, int corners, float weight,
                       const float* __restrict__ values, const float* __restrict__ slopes,
                       float* out) {
    FOR_EACH(i, count) {
        const int* cell = cells + i * corners;
        Vec field = load_vec(values, count, i) * weight;
        for (int corner = 0; corner < corners; ++corner) {
            Vec gradient = load_vec(slopes, count, i) * (2.0f / corners);
            if (corners == 2) gradient = gradient + field * (corner ? 2.0f : -2.0f);
            if (corners == 3) {
                Vec opposite = load_vec(vertices, vertex_count, cell[(corner + 1) % 3])
                    - load_vec(vertices, vertex_count, cell[(corner + 2) % 3]);
                gradient = gradient + cross(opposite, field);
            }
            atomicAdd(out + cell[corner], gradient.z);
            atomicAdd(out + vertex_count + cell[corner], gradient.y);
            atomicAdd(out + 2 * vertex_count + cell[corner], gradient.x);
        }
    }
}

// Add what the sources from `first` up to `last` contribute.
KERNEL add_exact_sums(const float* __restrict__ sources, const float* __restrict__ source_vectors,
                      long long source_count, long long first, long long last, int is_cauchy,
                      double width, const float* __restrict__ points,
                      const float* __restrict__ vectors, long long count, double* values,
                      double* slopes) {
    double sharpness = 1 / (width * width);
    FOR_EACH(i, count) {
        Vec point = load_vec(points, count, i), own = load_vec(vectors, count, i);
        double value[3] = {0, 0, 0}, slope[3] = {0, 0, 0};
        for (long long j = first; j < last; ++j) {
            Vec gap = point - load_vec(sources, source_count, j);
            Vec other = load_vec(source_vectors, source_count, j);
            double squared = sharpness * dot(gap, gap);
            double weight = is_cauchy ? 1 / (1 + squared) : exp(-squared);
            double pull = -2 * sharpness * dot(own, other) * (is_cauchy ? weight * weight : weight);
            value[0] += weight * other.z, value[1] += weight * other.y, value[2] += weight * other.x;
            slope[0] += pull * gap.z, slope[1] += pull * gap.y, slope[2] += pull * gap.x;
        }
#pragma unroll
        for (int axis = 0; axis < 3; ++axis) {
            values[axis * count + i] += value[axis];
            slopes[axis * count + i] += slope[axis];
        }
    }
}

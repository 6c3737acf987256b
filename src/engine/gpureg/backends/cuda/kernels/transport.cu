// Mass-preserving maps on the staggered grid.
#include "staggered.cuh"
#include "trilinear.cuh"

KERNEL add_gradient(const float* faces, float step, const float* __restrict__ potential,
                    Shape shape, float* out) {
    FOR_EACH(i, shape.size()) {
        Star star(shape, i);
        Vec change = star.rises(potential, star.after) * step;
        store_vec(out, star.count, i, load_vec(faces, star.count, i) + change);
    }
}

KERNEL centre_faces(const float* __restrict__ faces, Shape shape, float* field) {
    FOR_EACH(i, shape.size()) {
        Vec both = Star(shape, i).faces_before(faces) + load_vec(faces, shape.size(), i);
        store_vec(field, shape.size(), i, both * 0.5f);
    }
}

KERNEL measure_transport(const float* __restrict__ field, const float* __restrict__ fixed,
                         Shape shape, const float* __restrict__ moving, Shape source, Matrix matrix,
                         float least, float* excess, double* sums) {
    float terms[8] = {};
    FOR_EACH(i, shape.size()) {
        Star star(shape, i);
        Vec d = star.stretches(field), a = star.shears(field), b = star.opposite_shears(field);
        float growth = dot({d.z, a.x, b.y}, cross({b.x, d.y, a.z}, {a.y, b.z, d.x}));
        Vec shift = load_vec(field, star.count, i);
        Vec position = map_point(matrix, to_vec(shape.voxel(i)) + shift);
        float density = Cell(source, position).value(moving);
        float surplus = excess[i] = growth * density - fixed[i];
        terms[0] += fabsf(surplus);
        terms[1] += fabsf(surplus - least * (growth - 1));
        terms[2] += fixed[i] * dot(shift, shift);
        terms[3] += (fixed[i] - least) * dot(shift, shift);
        terms[4] += length(a - b);
        Vec momentum = shift * (fixed[i] - least);
        terms[5] += momentum.z, terms[6] += momentum.y, terms[7] += momentum.x;
    }
#pragma unroll
    for (int term = 0; term < 8; ++term) block_sum(terms[term], sums + 8 * blockIdx.x + term);
}

KERNEL newton_tensor(const float* __restrict__ field, const float* __restrict__ weight, Shape shape,
                     float least, float* tensor) {
    FOR_EACH(i, shape.size()) {
        Star star(shape, i);
        Symmetric m = {star.stretches(field),
                       (star.shears(field) + star.opposite_shears(field)) * 0.5f};
        m = m.shifted(fmaxf(least - m.least_eigenvalue(), 0.0f));
        float factor = weight[i] / m.determinant();
        store_vec(tensor, star.count, i, m.cofactors().d * factor);
        store_vec(tensor + 3 * star.count, star.count, i, m.cofactors().s * factor);
    }
}

// The flux along `axis` that the slopes along the other two axes drive.
__device__ inline float cross_flux(const float* tensor, const float* potential, const Star& star,
                                   int axis) {
    int a = (axis + 1) % 3, b = (axis + 2) % 3;
    const float* shears = tensor + 3 * star.count + star.here;
    return shears[b * star.count] * star.even_slope(potential, 0, a)
        + shears[a * star.count] * star.even_slope(potential, 0, b);
}

KERNEL diffuse(const float* __restrict__ tensor, const float* __restrict__ k,
               const float* __restrict__ potential, Shape shape, float* out) {
    FOR_EACH(i, shape.size()) {
        Star star(shape, i);
        float gain = star.inflow(k, potential);
#pragma unroll
        for (int axis = 0; axis < 3; ++axis) {
            float low = cross_flux(tensor, potential, Star(shape, star.before[axis]), axis);
            float high = cross_flux(tensor, potential, Star(shape, star.after[axis]), axis);
            gain += star.mirrored_difference(low, high, axis);
        }
        out[i] = -gain;
    }
}

KERNEL find_nonconvex(const float* __restrict__ faces, const float* __restrict__ field, Shape shape,
                      float least, float wanted, float* depths, double* counts) {
    int count = 0;
    FOR_EACH(i, shape.size()) {
        Star star(shape, i);
        Symmetric m = {lesser(star.stretches(field), star.short_stretches(faces)),
                       (star.shears(field) + star.opposite_shears(field)) * 0.5f};
        float eigenvalue = m.least_eigenvalue();
        depths[i] = eigenvalue < least ? wanted - eigenvalue : 0;
        count += eigenvalue < least;
    }
    block_sum(count, counts + blockIdx.x);
}

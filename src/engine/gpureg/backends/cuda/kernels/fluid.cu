// The force of shapes on a fluid, and the Navier-Stokes operator's inverse.
#include "common.cuh"

KERNEL add_lattice(const float* __restrict__ lattice, Shape shape, float* force) {
    Shape padded = {shape.depth + 3, shape.height + 3, shape.width + 3};
    FOR_EACH(i, shape.size()) {
        auto [z, y, x] = shape.voxel(i);
        const float* node = lattice + 4LL * padded.at(z + 1, y + 1, x + 1);
        Vec added = load_vec(force, shape.size(), i) + Vec{node[0], node[1], node[2]};
        store_vec(force, shape.size(), i, added);
    }
}

KERNEL divide_spectrum(float* spectrum, Shape shape, const float* __restrict__ squares_z,
                       const float* __restrict__ squares_y, const float* __restrict__ squares_x,
                       const float* __restrict__ sines_z, const float* __restrict__ sines_y,
                       const float* __restrict__ sines_x, float gamma) {
    FOR_EACH(i, shape.size()) {
        auto [z, y, x] = shape.voxel(i);
        float diagonal = gamma + squares_z[z] + squares_y[y] + squares_x[x];
        Vec s = {sines_z[z], sines_y[y], sines_x[x]}, f = load_vec(spectrum, shape.size(), i);
        Vec along = s * (dot(s, f) / (diagonal + dot(s, s)));
        store_vec(spectrum, shape.size(), i, (f - along) * (1 / diagonal));
    }
}

// Self-similarity descriptors, and the search for the shift at which two sets of them agree.
#include "common.cuh"

constexpr int MOST_CHANNELS = 12;

KERNEL edge_differences(const float* __restrict__ image, Shape shape, const int* __restrict__ edges,
                        int count, float* out) {
    FOR_EACH(i, shape.size()) {
        auto [z, y, x] = shape.voxel(i);
        for (int k = 0; k < count; ++k) {
            const int* e = edges + 6 * k;
            float gap = image[shape.at(z + e[0], y + e[1], x + e[2])]
                - image[shape.at(z + e[3], y + e[4], x + e[5])];
            out[k * shape.size() + i] = gap * gap;
        }
    }
}

KERNEL describe(const float* __restrict__ differences, Shape shape, const int* __restrict__ edges,
                int channels, float least, Shape cell, Shape cells, float* out) {
    FOR_EACH(i, cells.size()) {
        Voxel corner = cells.voxel(i);
        float sums[MOST_CHANNELS] = {}, strength = 0;
        for (int inner = 0; inner < cell.size(); ++inner) {
            Voxel v = cell.voxel(inner);
            int z = corner.z * cell.depth + v.z, y = corner.y * cell.height + v.y;
            int x = min(corner.x * cell.width + v.x, shape.width - 1);
            float values[MOST_CHANNELS], lowest = 1e30f, mean = 0;
#pragma unroll
            for (int c = 0; c < MOST_CHANNELS; ++c) {
                values[c] = 0;
                if (c >= channels) continue;
                const int* e = edges + 6 * (c / 2);
                int far = c % 2;
                int at = shape.at(z - far * (e[0] + e[3]), y - far * (e[1] + e[4]),
                                  x - far * (e[2] + e[5]));
                values[c] = differences[c / 2 * shape.size() + at];
                lowest = fminf(lowest, values[c]), mean += values[c];
            }
            mean = fmaxf(mean / channels - lowest, 0.0f);
            strength += mean;
#pragma unroll
            for (int c = 0; c < MOST_CHANNELS; ++c) {
                float value = fmaxf(1 - fmaxf(values[c] - lowest, 0.0f) / (16 * (mean + least)), 0.1f);
                value *= value, value *= value, value *= value;
                sums[c] += value * value;
            }
        }
#pragma unroll
        for (int c = 0; c < MOST_CHANNELS; ++c) {
            if (c < channels) out[c * cells.size() + i] = sums[c] / cell.size();
        }
        out[channels * cells.size() + i] = strength / cell.size();
    }
}

// The shifts of up to `reach`, as a box of voxels.
struct Shifts {
    Shape reach, box;

    __device__ Shifts(Shape r) : reach(r), box{2 * r.depth + 1, 2 * r.height + 1, 2 * r.width + 1} {}

    __device__ Voxel operator[](int index) const {
        Voxel v = box.voxel(index);
        return {v.z - reach.depth, v.y - reach.height, v.x - reach.width};
    }
};

KERNEL shift_costs(const float* __restrict__ fixed, const float* __restrict__ moving, int channels,
                   const float* __restrict__ fixed_weight, const float* __restrict__ moving_weight,
                   Shape shape, Shape reach, float unseen, float* out) {
    Shifts shifts(reach);
    long long n = shape.size();
    FOR_EACH(i, n) {
        Voxel v = shape.voxel(i);
        auto partner = [&](int shift, int& at) {
            Voxel s = shifts[shift], there = {v.z + s.z, v.y + s.y, v.x + s.x};
            at = shape.at(there.z, there.y, there.x);
            return shape.contains(to_vec(there)) ? moving_weight[at] : 0.0f;
        };
        float costs = 0, weights = 0;
        for (int shift = 0, at; shift < shifts.box.size(); ++shift) {
            float seen = partner(shift, at), cost = 0;
            for (int c = 0; c < channels && seen != 0; ++c) {
                float gap = fixed[c * n + i] - moving[c * n + at];
                cost += gap * gap;
            }
            costs += out[shift * n + i] = cost * seen / channels;
            weights += seen;
        }
        float stand_in = unseen * costs / (weights + 1e-6f);
        for (int shift = 0, at; shift < shifts.box.size(); ++shift) {
            float cost = out[shift * n + i] + (1 - partner(shift, at)) * stand_in;
            out[shift * n + i] = cost * fixed_weight[i];
        }
    }
}

KERNEL best_shifts(const float* __restrict__ costs, long long count, Shape reach, int radius,
                   const float* __restrict__ guess, float coupling, float* out) {
    Shifts shifts(reach);
    FOR_EACH(i, count) {
        Vec expected = load_vec(guess, count, i);
        int best = 0;
        float least = 1e30f, sum = 0, tried = 0;
        for (int shift = 0; shift < shifts.box.size(); ++shift) {
            Voxel s = shifts[shift];
            if (max(max(s.z, -s.z), max(max(s.y, -s.y), max(s.x, -s.x))) > radius) continue;
            Vec gap = to_vec(s) - expected;
            float cost = costs[shift * count + i], value = cost + coupling * dot(gap, gap);
            if (value < least) least = value, best = shift;
            sum += cost, tried += 1;
        }
        auto refined = [&](int along, int most, int stride, float wanted) -> float {
            if (max(along, -along) >= min(most, radius)) return along;
            const float* cost = costs + best * count + i;
            float before = cost[-stride * count], after = cost[stride * count];
            float slope = (after - before) / 2 + 2 * coupling * (along - wanted);
            float bend = before + after - 2 * cost[0] + 2 * coupling;
            return along - fminf(fmaxf(slope / fmaxf(bend, 1e-12f), -0.5f), 0.5f);
        };
        Voxel s = shifts[best];
        int row = shifts.box.width, plane = shifts.box.height * row;
        store_vec(out, count, i, {refined(s.z, reach.depth, plane, expected.z),
                                  refined(s.y, reach.height, row, expected.y),
                                  refined(s.x, reach.width, 1, expected.x)});
        out[3 * count + i] = least, out[4 * count + i] = sum / tried;
    }
}

// A filter along all three axes in one launch. A block takes one tile of one plane at a time: it
// filters the tile and its halo along z straight from the cache, then y and x in shared memory.
#include "common.cuh"

// Four blocks a multiprocessor are enough. Left to aim for more, the compiler spills registers.
#undef KERNEL
#define KERNEL extern "C" __global__ void __launch_bounds__(BLOCK, 4)

// `tiles.py` has the same numbers. A warp is one row of a tile.
constexpr int TILE_HEIGHT = 16, TILE_WIDTH = 32;

// Filter `CHANNELS` values a voxel, over `images` of one shape. `read(image, index, values)` gives
// a voxel's values, `tap(axis, offset)` a weight, and `write(image, index, values)` takes the
// result. The edge repeats. All threads of the block must call it.
template <int CHANNELS, class Read, class Tap, class Write>
__device__ inline void filter_tiles(int images, Shape shape, Voxel radius, Read read, Tap tap,
                                    Write write) {
    DYNAMIC_SHARED(float, along_z);
    int pitch = TILE_WIDTH + 2 * radius.x;
    int with_halo = (TILE_HEIGHT + 2 * radius.y) * pitch, in_rows = TILE_HEIGHT * pitch;
    float* along_y = along_z + CHANNELS * with_halo;
    Shape tiles = {images * shape.depth, (shape.height + TILE_HEIGHT - 1) / TILE_HEIGHT,
                   (shape.width + TILE_WIDTH - 1) / TILE_WIDTH};
    for (int index = blockIdx.x; index < tiles.size(); index += gridDim.x) {
        Voxel tile = tiles.voxel(index);
        int image = tile.z / shape.depth, z = tile.z % shape.depth;
        int top = tile.y * TILE_HEIGHT, left = tile.x * TILE_WIDTH;
        int rows = min(TILE_HEIGHT, shape.height - top);
        int columns = min(TILE_WIDTH, shape.width - left);
        for (int i = threadIdx.x; i < (rows + 2 * radius.y) * pitch; i += BLOCK) {
            if (i % pitch >= columns + 2 * radius.x) continue;
            int y = top + i / pitch - radius.y, x = left + i % pitch - radius.x;
            float sums[CHANNELS] = {}, values[CHANNELS];
            for (int k = -radius.z; k <= radius.z; ++k) {
                read(image, shape.at(z + k, y, x), values);
                for (int c = 0; c < CHANNELS; ++c) sums[c] += tap(0, k) * values[c];
            }
            for (int c = 0; c < CHANNELS; ++c) along_z[c * with_halo + i] = sums[c];
        }
        __syncthreads();
        for (int i = threadIdx.x; i < rows * pitch; i += BLOCK) {
            if (i % pitch >= columns + 2 * radius.x) continue;
            float sums[CHANNELS] = {};
            for (int k = -radius.y; k <= radius.y; ++k) {
                const float* at = along_z + (radius.y + k) * pitch + i;
                for (int c = 0; c < CHANNELS; ++c) sums[c] += tap(1, k) * at[c * with_halo];
            }
            for (int c = 0; c < CHANNELS; ++c) along_y[c * in_rows + i] = sums[c];
        }
        __syncthreads();
        for (int i = threadIdx.x; i < rows * TILE_WIDTH; i += BLOCK) {
            int y = i / TILE_WIDTH, x = i % TILE_WIDTH;
            if (x >= columns) continue;
            float sums[CHANNELS] = {};
            for (int k = -radius.x; k <= radius.x; ++k) {
                const float* at = along_y + y * pitch + radius.x + x + k;
                for (int c = 0; c < CHANNELS; ++c) sums[c] += tap(2, k) * at[c * in_rows];
            }
            write(image, shape.at(z, top + y, left + x), sums);
        }
    }
}

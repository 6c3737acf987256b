// Just enough of CUDA to run kernels on one host thread. A block's threads are fibers, which
// take turns at each barrier.
#undef _FORTIFY_SOURCE  // it forbids a longjmp to another stack
#include <math.h>
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <functional>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static
#define DYNAMIC_SHARED(type, name) type* name = (type*)host::shared_memory.data()

struct Index { unsigned x = 0, y = 0, z = 0; };
static Index threadIdx, blockIdx, blockDim, gridDim;

template <class T> static T min(T a, T b) { return b < a ? b : a; }
template <class T> static T max(T a, T b) { return a < b ? b : a; }
template <class T> static T atomicAdd(T* at, T value) { return std::exchange(*at, *at + value); }
template <class T> static T atomicMax(T* at, T value) { return std::exchange(*at, max(*at, value)); }
template <class T> static T atomicMin(T* at, T value) { return std::exchange(*at, min(*at, value)); }
template <class T> static T atomicCAS(T* at, T expected, T value) {
    return std::exchange(*at, *at == expected ? value : *at);
}
static float rsqrtf(float value) { return 1 / sqrtf(value); }

namespace host {

enum Outcome { OK, WRONG_ARGUMENTS, SPLIT_BARRIER };
constexpr size_t STACK_BYTES = 64 * 1024;

struct Fiber { jmp_buf resume; bool finished; };

static std::vector<char> shared_memory;
static std::function<void()> kernel_body;
static Fiber fibers[1024];
static unsigned fiber_count = 0;
static jmp_buf scheduler;

static void yield() {
    if (!_setjmp(fibers[threadIdx.x].resume)) _longjmp(scheduler, 1);
}

static void fiber_main() {
    for (;;) {
        fibers[threadIdx.x].finished = true;
        yield();
        fibers[threadIdx.x].finished = false;
        kernel_body();
    }
}

// ucontext makes the stacks; setjmp switches between them without a system call.
static void add_fiber() {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {malloc(STACK_BYTES), 0, STACK_BYTES};
    makecontext(&context, fiber_main, 0);
    threadIdx.x = fiber_count++;
    if (!_setjmp(scheduler)) setcontext(&context);
}

__attribute__((noinline)) static void resume(unsigned thread) {
    threadIdx.x = thread;
    if (!_setjmp(scheduler)) _longjmp(fibers[thread].resume, 1);
}

// Odd blocks run their threads backwards, so that a missing barrier shows in one order or the other.
static Outcome run_block() {
    memset(shared_memory.data(), 0xff, shared_memory.size());
    for (;;) {
        unsigned finished = 0;
        for (unsigned turn = 0; turn < blockDim.x; ++turn) {
            unsigned thread = blockIdx.x % 2 ? blockDim.x - 1 - turn : turn;
            resume(thread);
            finished += fibers[thread].finished;
        }
        if (finished == blockDim.x) return OK;
        if (finished) return fiber_count = 0, SPLIT_BARRIER;
    }
}

template <class... Types, size_t... I>
static void call(void (*kernel)(Types...), void** arguments, std::index_sequence<I...>) {
    kernel(*(Types*)arguments[I]...);
}

template <class... Types>
static int launch(void (*kernel)(Types...), unsigned blocks, unsigned threads, size_t shared_bytes,
                  size_t count, void** arguments, size_t* sizes) {
    size_t expected[] = {sizeof(Types)...};
    if (count != sizeof...(Types) || memcmp(sizes, expected, sizeof expected)) return WRONG_ARGUMENTS;
    gridDim = {blocks, 1, 1}, blockDim = {threads, 1, 1};
    shared_memory.resize(shared_bytes);
    kernel_body = [=] { call(kernel, arguments, std::index_sequence_for<Types...>{}); };
    while (fiber_count < threads) add_fiber();
    for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x) {
        if (Outcome outcome = run_block()) return outcome;
    }
    return OK;
}

}  // namespace host

static void __syncthreads() { host::yield(); }

#define EXPORT_LAUNCHER(name)                                                                \
    extern "C" int launch_##name(unsigned blocks, unsigned threads, size_t shared_bytes,     \
                                 size_t count, void** arguments, size_t* sizes) {            \
        return host::launch(name, blocks, threads, shared_bytes, count, arguments, sizes);   \
    }

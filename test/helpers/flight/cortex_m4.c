/* Starts a program on QEMU's Cortex-M4F, and meters its calls of the estimator.
 *
 * The linker wraps those calls. Each step's timer ticks, and the deepest stack, go to meter.txt.
 */
#include <stdio.h>
#include <stdlib.h>

#include "attitude.h"

#define COPROCESSORS (*(volatile uint32_t *)0xE000ED88)
#define TIMER ((volatile uint32_t *)0x40000000) /* its control, its falling count, its reload */

enum { PAINTED_WORDS = 16384, PAINT = 0x5AA5C33C };

void _start(void);

void reset(void) {
    COPROCESSORS |= 0xFu << 20;
    TIMER[1] = TIMER[2] = UINT32_MAX;
    TIMER[0] = 1;
    _start();
}

static void fault(void) { _Exit(70); }

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t stack;
    void (*handlers[3])(void);
} VECTORS = {0x22000000, {reset, fault, fault}};

static FILE *meter;
static uint32_t ticks;
static volatile uint32_t *top;
static int deepest;

#define METERED(type, call)                                                                        \
    uint32_t began = TIMER[1];                                                                     \
    type result = call;                                                                            \
    ticks += began - TIMER[1]

static void finish(void) {
    fprintf(meter, "%d\n", 4 * deepest);
    fclose(meter);
}

ae_status __real_ae_add(ae_estimator *, int, ae_ns, const ae_real *, const ae_real *);
ae_status __real_ae_input(ae_estimator *, int, ae_ns, const ae_real *);
const ae_estimate *__real_ae_update(ae_estimator *, ae_ns);

/* Again before each call, since the program's own printing uses the stack too. */
__attribute__((always_inline)) static inline void paint(void) {
    int words = meter ? deepest + 1024 : PAINTED_WORDS;
    if (!meter && (meter = fopen("meter.txt", "w"))) atexit(finish);
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int i = 1; i <= words; i++) top[-i] = PAINT;
}

__attribute__((always_inline)) static inline void sound(void) {
    int depth = deepest + 4096 < PAINTED_WORDS ? deepest + 4096 : PAINTED_WORDS - 256;
    while (depth > deepest && top[-depth] == PAINT) depth--;
    deepest = depth;
}

ae_status __wrap_ae_add(ae_estimator *e, int s, ae_ns at, const ae_real *v, const ae_real *r) {
    METERED(ae_status, __real_ae_add(e, s, at, v, r));
    return result;
}

ae_status __wrap_ae_input(ae_estimator *e, int i, ae_ns at, const ae_real *v) {
    METERED(ae_status, __real_ae_input(e, i, at, v));
    return result;
}

const ae_estimate *__wrap_ae_update(ae_estimator *e, ae_ns now_ns) {
    paint();
    METERED(const ae_estimate *, __real_ae_update(e, now_ns));
    sound();
    fprintf(meter, "%lu\n", (unsigned long)ticks);
    ticks = 0;
    return result;
}

/* Runs the export `cell` over samples that QEMU has loaded, and prints what the steps cost.
 * With SIZE_ONLY it prints nothing, so that the program's size is the estimator's own. */
#include <stdint.h>
#include <stdio.h>

#include "cell.h"

extern uint32_t end[], stack_top[];
extern const struct {
    float count, guess, rows[][4];
} samples;

/* The MPS2's timer counts down at 25 MHz, and `-icount shift=7` makes an instruction 128 ns. */
#define TIMER ((volatile uint32_t *)0x40000000)
enum { CONTROL, VALUE, RELOAD };
#define INSTRUCTIONS(ticks) ((ticks) * 5 / 16)
#define PAINT 0xA5A5A5A5u

int main(void)
{
    static cell_state state;
    const uint32_t count = (uint32_t)samples.count;
    uint32_t worst = 0, *top;
    uint64_t total = 0;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    uint32_t *const bottom = end + 256; /* above the little heap of stdio */
    volatile uint32_t *deepest = bottom;
    for (volatile uint32_t *word = bottom; word < top; word++) {
        *word = PAINT;
    }
    TIMER[RELOAD] = UINT32_MAX;
    TIMER[CONTROL] = 1;
    cell_init(&state, samples.guess);
    for (uint32_t n = 0; n < count; n++) {
        const float *row = samples.rows[n];
        const uint32_t before = TIMER[VALUE];
        (void)cell_step(&state, row[0], row[1], row[2], row[3]);
        const uint32_t ticks = before - TIMER[VALUE];
        total += ticks;
        worst = ticks > worst ? ticks : worst;
    }
    while (*deepest == PAINT) {
        deepest++;
    }
#ifndef SIZE_ONLY
    printf("%u %u %lu %lu\n", sizeof state, (top - deepest) * sizeof *top,
           (unsigned long)INSTRUCTIONS(total / count), (unsigned long)INSTRUCTIONS(worst));
#endif
    return 0;
}

/* Starts a Cortex-M under QEMU, and ends QEMU with main()'s status. A fault ends it with 99. */
#include <stdint.h>

extern uint32_t data_source[], data_start[], data_end[], end[], stack_top[];
int main(void);
void reset(void);

/* newlib's semihosting, if it is linked, joins stdio to QEMU's own. */
void initialise_monitor_handles(void) __attribute__((weak));

static void leave(int status)
{
    enum { EXIT_EXTENDED = 0x20, APPLICATION_EXIT = 0x20026 };
    const volatile uint32_t block[2] = {APPLICATION_EXIT, (uint32_t)status};
    register uint32_t call __asm__("r0") = EXIT_EXTENDED;
    register const volatile uint32_t *argument __asm__("r1") = block;
    __asm__ volatile("bkpt 0xab" : : "r"(call), "r"(argument) : "memory");
}

static void fault(void) { leave(99); }

void reset(void)
{
#ifdef __ARM_FP
    *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20; /* CPACR: switch the FPU on */
    __asm__ volatile("dsb\n isb");
#endif
    const uint32_t *from = data_source;
    for (uint32_t *to = data_start; to != end; to++) {
        *to = to < data_end ? *from++ : 0;
    }
    if (initialise_monitor_handles) {
        initialise_monitor_handles();
    }
    leave(main());
}

static const struct {
    uint32_t *stack;
    void (*handlers[3])(void); /* reset, NMI, hard fault */
} VECTORS __attribute__((section(".vectors"), used)) = {stack_top, {reset, fault, fault}};

// Start-up and output on the MPS2 AN386. The emulator loads the data and zeroes the rest of RAM.

#include "board.h"

#define FPU_ACCESS (*(volatile uint32_t *)0xE000ED88)
// Control, value and reload of a timer that counts down.
#define TIMER ((volatile uint32_t *)0x40000000)

enum { WRITE_TEXT = 0x04, EXIT = 0x18, FINISHED = 0x20026, FAILED = 0x20023 };

static void ask_host(uint32_t request, uintptr_t argument) {
  register uint32_t r0 __asm__("r0") = request;
  register uintptr_t r1 __asm__("r1") = argument;
  __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
}

void board_write(const char *text) { ask_host(WRITE_TEXT, (uintptr_t)text); }

void board_print(uint32_t number) {
  static char line[] = "00000000\n";
  for (int place = 0; place < 8; place++) line[place] = "0123456789abcdef"[number >> (28 - 4 * place) & 15];
  board_write(line);
}

uint32_t board_ticks(void) { return ~TIMER[1]; }

void reset(void) {
  FPU_ACCESS |= 0xF << 20;
  __asm__ volatile("dsb; isb" ::: "memory");
  TIMER[2] = UINT32_MAX;
  TIMER[0] = 1;
  ask_host(EXIT, main() == 0 ? FINISHED : FAILED);
}

extern char stack_top[];

__attribute__((section(".vectors"), used)) static const struct {
  char *stack;
  void (*reset)(void);
} vectors = {stack_top, reset};

// The emulated board, for a C program with no C library.

#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

// Shows a text on the host.
void board_write(const char *text);

// Shows a line of eight hexadecimal digits.
void board_print(uint32_t number);

// The ticks of a timer since the reset.
uint32_t board_ticks(void);

// The program. The emulator exits with 0 only if this returns 0.
int main(void);

#endif

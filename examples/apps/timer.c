// Prints a line each second. The count goes on after a restart.
#include "app.h"

static int ticks;

void on_init(void) { timer_every(1000); }

void on_timer(int timer) { printf("tick %d\n", ++ticks); }

void on_destroy(void) { printf("stopped after %d ticks\n", ticks); }

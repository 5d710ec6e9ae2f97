// Each second, adds 5 to the /total of whichever app serves it, and prints the response.
#include "app.h"

void on_init(void) { timer_every(1000); }

void on_timer(int timer) { ask(POST, "/total", ATTRS(INT("amount", 5))); }

void on_response(const Response *response) {
  if (response->status == CHANGED) printf("the total is %g\n", get_number(response->payload, "total", 0));
  else printf("status %d: %s\n", response->status, get_text(response->payload, "error message", "no reason given"));
}

// Publishes alert/overheat each second.
#include "app.h"

static int count;

void on_init(void) { timer_every(1000); }

void on_timer(int timer) {
  count++;
  publish("alert/overheat", ATTRS(TEXT("warning", "too hot"), INT("count", count), FLOAT("degrees", 70.5 + count % 10)));
}

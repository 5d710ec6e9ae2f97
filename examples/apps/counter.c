// A screen with a count, buttons that change it, and a checkbox that makes it go up each second.
#include "app.h"

static int count, label, less, more, automatic, timer;

static void add(int amount) {
  char text[24];
  snprintf(text, sizeof text, "Count: %d", count += amount);
  label_set(label, text);
  widget_align(label, SCREEN, TOP, 0, 30);
}

void on_init(void) {
  label = label_create(SCREEN, "");
  less = button_create(SCREEN, "-1");
  more = button_create(SCREEN, "+1");
  automatic = checkbox_create(SCREEN, "Count by itself");
  widget_align(less, SCREEN, CENTRE, -60, -5);
  widget_align(more, SCREEN, CENTRE, 60, -5);
  widget_align(automatic, SCREEN, BOTTOM, 0, -30);
  timer = timer_create(1000, true, false);
  add(0);
}

void on_widget(int widget, int event) {
  if (event != CLICKED) return;
  if (widget != automatic) add(widget == more ? 1 : -1);
  else if (checkbox_ticked(automatic)) timer_restart(timer, 1000);
  else timer_cancel(timer);
}

void on_timer(int timer) { add(1); }

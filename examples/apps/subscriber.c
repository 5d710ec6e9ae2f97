// Prints each alert/overheat. GET /alerts says how many there have been.
#include "app.h"

static int alerts;

void on_init(void) {
  subscribe("alert/overheat");
  serve("/alerts");
}

void on_event(const char *topic, Payload payload) {
  alerts++;
  printf("%s: %s\n", topic, get_text(payload, "warning", "no warning given"));
}

void on_request(const Request *request) {
  if (is_for(request, "/alerts")) reply(request, CONTENT, ATTRS(INT("alerts", alerts)));
  else reply(request, NOT_FOUND, NOTHING);
}

// /echo gives its payload back. /total is a number: GET reads it, POST adds "amount", DELETE clears it.
#include "app.h"

static double total;

void on_init(void) {
  serve("/echo");
  serve("/total");
}

void on_request(const Request *request) {
  if (is_for(request, "/echo")) reply(request, CONTENT, request->payload);
  else if (!is_for(request, "/total")) reply(request, NOT_FOUND, NOTHING);
  else if (request->action == GET) reply(request, CONTENT, ATTRS(FLOAT("total", total)));
  else if (request->action == POST) {
    total += get_number(request->payload, "amount", 1);
    reply(request, CHANGED, ATTRS(FLOAT("total", total)));
  } else if (request->action == DELETE) {
    total = 0;
    reply(request, DELETED, NOTHING);
  } else reply(request, NOT_ALLOWED, NOTHING);
}

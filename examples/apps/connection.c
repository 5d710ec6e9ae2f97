// Greets a peer, and sends back what it says. PUT /connection opens the connection, and DELETE closes it.
// The payload is {"kind": "TCP", "address": "127.0.0.1", "port": 7777}, or the same with "UDP" and a "bind port",
// or {"kind": "UART", "device": "/dev/ttyUSB0", "baudrate": 115200}.
#include "app.h"

static int peer = -1;

void on_init(void) { serve("/connection"); }

void on_request(const Request *request) {
  if (request->action == GET) reply(request, CONTENT, ATTRS(BOOL("open", peer > 0)));
  else if (request->action == DELETE) {
    connection_close(peer);
    peer = -1;
    reply(request, DELETED, NOTHING);
  } else {
    connection_close(peer);
    peer = connection_open(get_text(request->payload, "kind", "TCP"), request->payload);
    connection_aim(peer, request->payload);
    reply(request, connection_send(peer, "hello\n", 6) > 0 ? CREATED : UNAVAILABLE, NOTHING);
  }
}

void on_data(int connection, const char *bytes, int size) {
  if (size > 0) connection_send(connection, bytes, size);
  else {
    peer = -1;
    puts("the connection has closed");
  }
}

// Reads sensor_test1 twice a second, and publishes each reading as sensor/reading.
#include "app.h"

void on_init(void) {
  int sensor = sensor_open("sensor_test1", 0);
  if (sensor < 0) puts("this host has no sensor_test1");
  else sensor_every(sensor, 500);
}

void on_reading(int sensor, Payload reading) { publish("sensor/reading", reading); }

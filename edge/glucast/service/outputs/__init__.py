"""Delivery: where alarms go besides the page. Who is told, and when, is decided in `alarms/`."""

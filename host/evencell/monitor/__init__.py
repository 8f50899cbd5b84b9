"""The monitor: boards and recordings feed it, and it feeds views, a recording, MQTT and Prometheus."""

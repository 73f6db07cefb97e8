"""MQTT topics, payloads and transports."""

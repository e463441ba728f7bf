"""Messages on the air: endpoints, sending, confirms, retries, receiving and inter-PAN."""

"""The Kafka shell: the Faust worker, and the publisher and readers that everything else uses."""

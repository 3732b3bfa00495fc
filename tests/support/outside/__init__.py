"""Other services on loopback, each as strict as its own documentation."""

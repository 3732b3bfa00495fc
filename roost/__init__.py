"""The application: settings, the HTTP server and the command line."""

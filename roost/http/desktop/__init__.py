"""An instance's desktop, in noVNC."""

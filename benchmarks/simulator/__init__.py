"""A cluster of agents in one process: Kubernetes' API, SSH servers, and gateways behind them."""

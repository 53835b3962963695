"""Build and check the problem: the agents, the network, the constraints and the costs."""

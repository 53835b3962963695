"""Read how the problem is to be run: the method, the links and the areas."""

"""Build many small, plain blocks together. What is unusual or wrong is built one by one."""

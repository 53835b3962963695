"""Build many small, plain blocks together.

This decides only what is plain: written out, in the usual spelling. What is valid, it asks of
`rules.py`. Whatever is unusual or wrong is built one by one, which also words the mistake.
"""

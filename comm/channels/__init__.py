"""The three forms that a method's messages take. Each runs over the same links."""

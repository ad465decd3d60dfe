# The erasure code.

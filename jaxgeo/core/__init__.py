"""The toolkit: pure JAX, arrays in and arrays out."""

"""Results as files to publish or pass on. Matplotlib and YAML load only for the formats that use them."""

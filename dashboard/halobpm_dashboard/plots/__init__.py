"""What the plots are built from: layers, axes and colours."""

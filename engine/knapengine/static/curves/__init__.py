"""The methods that approximate a whole value curve. They need NumPy, and so are imported on first use."""

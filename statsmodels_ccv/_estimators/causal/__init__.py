"""The design-based variances of Abadie, Athey, Imbens and Wooldridge (2023), and our own."""
